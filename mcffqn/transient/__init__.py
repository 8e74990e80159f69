"""The transient model: every queue carries its own distribution through time."""
