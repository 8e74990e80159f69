"""The failures that a user is told about in one message."""


class McffqnError(Exception):
    """A failure with a message fit to show as it is. The command exits with status 1."""


class InputError(McffqnError, ValueError):
    """A file or an option is wrong. The command exits with status 2."""


class SimulationError(McffqnError, RuntimeError):
    """SUMO could not be started, or failed."""
