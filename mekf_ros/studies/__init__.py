"""The paper's experiments: Monte Carlo runs, error measures and plots."""
