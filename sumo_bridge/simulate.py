"""Running one replication in this process, and counting its vehicles every second."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from mcffqn.arrays import FloatArray, IntArray
from mcffqn.errors import SimulationError
from sumo_bridge import install
from sumo_bridge.replication import Replication
from sumo_bridge.setup import CONFIGURATION, STATISTICS_OUTPUT, Setup, class_letter
from sumo_bridge.trips import read_trips

_SAMPLED_SHARE = 0.1
"""Of the seconds, those at which every vehicle's speed and acceleration are read."""
_CHUNK_S = 120
_GOLDEN = 0.6180339887498949
_SPEED_BIN_MPS = 1.0
_ACCEL_BIN_MPS2 = 0.25


def simulate(setup: Setup, seed: int) -> Replication:
    """Run one seed. Any failure names the seed and carries SUMO's own message."""
    with tempfile.TemporaryDirectory(prefix="mcffqn-") as name:
        folder = Path(name)
        vehicles = setup.write(folder, seed)
        with _running(folder, seed) as sumo:
            counts, driving = _watch(sumo, setup)
        totals = read_trips(setup.scenario, vehicles, folder)
        statistics = {e.tag: e.attrib for e in ElementTree.parse(folder / STATISTICS_OUTPUT).iter()}
    return Replication(
        seed=seed,
        counts=counts,
        driving=driving,
        collisions=int(statistics["safety"]["collisions"]),
        teleports=int(statistics["teleports"]["total"]),
        **vars(totals),
    )


@contextmanager
def _running(folder: Path, seed: int) -> Iterator[Any]:
    import libsumo as sumo

    try:
        sumo.start([install.program("sumo"), "-c", str(folder / CONFIGURATION)])
        yield sumo
    except (sumo.TraCIException, sumo.FatalTraCIError) as error:
        raise SimulationError(f"SUMO failed on seed {seed}: {error}") from None
    finally:
        sumo.close()


def _watch(sumo: Any, setup: Setup) -> tuple[NDArray[np.uint16], FloatArray]:
    """Step through the period; return the counts and the binned trajectories."""
    scenario = setup.scenario
    lanes = [lane for section in scenario.sections for lane in setup.network.lanes[section.id]]
    sizes = [len(setup.network.lanes[section.id]) for section in scenario.sections]
    section_of_lane = np.repeat(np.arange(len(sizes)), sizes)
    on_lane = sumo.lane.getLastStepVehicleIDs
    readers = (sumo.vehicle.getSpeed, sumo.vehicle.getAcceleration)
    counts = np.zeros((scenario.duration_s, len(sizes), len(scenario.classes)), dtype=np.uint16)
    samples = []
    for first in range(0, scenario.duration_s, _CHUNK_S):
        texts: list[str] = []
        for second in range(first, min(first + _CHUNK_S, scenario.duration_s)):
            # SUMO's outputs label a state with the time at which its step began.
            sumo.simulationStep(second + 1 + scenario.step_s)
            texts += map("".join, map(on_lane, lanes))
            # The golden ratio spreads the samples evenly, and in step with no signal cycle.
            if second * _GOLDEN % 1 < _SAMPLED_SHARE:
                names = sumo.vehicle.getIDList()
                columns = [_classes(["".join(names)])[1], *(list(map(r, names)) for r in readers)]
                samples.append(np.array(columns, np.float32))
        text, kind = _classes(texts)
        chunk = counts[first : first + _CHUNK_S]
        cell = (text // len(lanes) * len(sizes) + section_of_lane[text % len(lanes)]) * chunk.shape[
            2
        ]
        chunk[:] = np.bincount(cell + kind, minlength=chunk.size).reshape(chunk.shape)
    return counts, _binned(np.concatenate(samples, axis=1), counts.sum(axis=(0, 1)))


def _classes(texts: list[str]) -> tuple[IntArray, IntArray]:
    """For each vehicle in texts of joined ids: which text it is in, and its class."""
    letters = np.frombuffer(" ".join(texts).encode().translate(None, b"0123456789"), np.uint8)
    gap = letters == ord(" ")
    return np.cumsum(gap)[~gap], letters[~gap].astype(np.int64) - ord(class_letter(0))


def _binned(samples: NDArray[np.float32], vehicle_seconds: NDArray[np.uint64]) -> FloatArray:
    """Each bin's class, mean speed, mean acceleration, and share of its class's time."""
    kind, speed, accel = samples.astype(float)
    cell = (kind * 1000 + np.ceil(speed / _SPEED_BIN_MPS)) * 1000 + np.rint(accel / _ACCEL_BIN_MPS2)
    _, index, size = np.unique(cell, return_inverse=True, return_counts=True)
    means = [np.bincount(index, weights=column) / size for column in (kind, speed, accel)]
    of_class = np.rint(means[0]).astype(int)
    sampled = np.bincount(kind.astype(int), minlength=len(vehicle_seconds))
    return np.column_stack([*means, size * vehicle_seconds[of_class] / sampled[of_class]])
