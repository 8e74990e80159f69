"""The published model: Li et al. 2026, eq. 1 to 30 and Algorithm 1."""
