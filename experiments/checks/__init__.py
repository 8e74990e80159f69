"""Measurements too slow for the tests. Run each as `python -m experiments.checks.NAME`."""
