"""The versions of what is installed."""

from importlib import metadata


def version(distribution: str) -> str:
    """A distribution's version; a checkout that was never installed has none."""
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "(not installed)"
