"""Everything that knows SUMO: write, read, run and cache replications."""
