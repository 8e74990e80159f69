"""What one SUMO run records, and its file."""

import io
import zipfile
import zlib
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mcffqn.arrays import FloatArray
from mcffqn.files import write_whole

FORMAT = 1
RECORDING_VERSION = 1
"""Part of the cache key: raise it whenever the same run would be recorded differently."""


@dataclass(frozen=True)
class Replication:
    """One run. Index t is the state at time t + 1, or what happened in the second before it."""

    seed: int
    counts: NDArray[np.uint16]
    """Vehicles by [second, section, class]."""
    waiting: NDArray[np.uint32]
    """Vehicles waiting to enter, by [second, entry, class]."""
    passed: NDArray[np.uint8]
    """Vehicles that left their section, by [second, movement]."""
    movement_delay_s: FloatArray
    """Total delay by movement; a trip's is shared among the controlled movements on its route."""
    movement_vehicles: FloatArray
    """Vehicles that passed each movement or were heading for it at the end."""
    class_delay_s: FloatArray
    """Total time loss and wait to enter, unfinished and undeparted trips included."""
    class_vehicles: FloatArray
    driving: FloatArray
    """Rows of class, speed, acceleration and vehicle-seconds: the trajectories, binned."""
    collisions: int
    teleports: int

    @property
    def delay_s(self) -> float:
        """Mean delay of a vehicle."""
        return float(self.class_delay_s.sum() / max(self.class_vehicles.sum(), 1))


def save(replication: Replication, path: Path) -> None:
    """Write a replication's file."""
    buffer = io.BytesIO()
    arrays = {field.name: getattr(replication, field.name) for field in fields(Replication)}
    np.savez_compressed(buffer, format=FORMAT, **arrays)
    write_whole(path, buffer.getvalue())


def read(path: Path) -> Replication | None:
    """A stored replication, or None if the file is missing, damaged or of a later format."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            if stored["format"] > FORMAT:
                return None
            arrays = {field.name: stored[field.name] for field in fields(Replication)}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        return None
    return Replication(**{k: v if v.ndim else v.item() for k, v in arrays.items()})
