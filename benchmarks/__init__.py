"""Long studies and speed comparisons. Run each as `python -m benchmarks.NAME`."""
