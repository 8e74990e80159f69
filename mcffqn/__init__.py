"""A multi-class feedback queueing network for signalised roads."""
