"""Speed and memory, each against a yardstick timed in the same run: `make bench`."""
