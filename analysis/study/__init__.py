"""Monte Carlo comparison of test plans."""
