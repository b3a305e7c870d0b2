"""Methods that run the test again on simulated lifetimes."""
