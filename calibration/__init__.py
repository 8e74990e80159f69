"""Compare a model with observations, and fit its parameters."""
