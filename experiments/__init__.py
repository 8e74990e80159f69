"""What a person runs: the command line, the studies behind it, and their reports."""
