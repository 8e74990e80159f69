"""What a result costs and how well each movement is served (Li et al. 2026, section 4.1)."""
