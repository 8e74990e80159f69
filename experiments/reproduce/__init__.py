"""Repeating the experiments of Li et al. 2026, with a verdict on each claim."""
