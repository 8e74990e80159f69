"""The plain records that the compiled time loop reads and writes.

Tables that change from period to period are indexed [period, item]. A stream with n cells owns
n + 1 consecutive *gates*: the entrance of each cell, then its end. The model keeps the running
total of vehicles through each gate, and a cell holds the difference of two.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from mcffqn.arrays import FAST_MATH, FloatArray, IntArray

Records = NDArray[np.void]
Record = Any
_Function = TypeVar("_Function", bound=Callable[..., object])


def step(function: _Function) -> _Function:
    """Compile a part of the time loop. It may not allocate, and so counts no references."""
    options = {"fastmath": FAST_MATH, "error_model": "numpy", "_nrt": False, "forceinline": True}
    return cast(_Function, njit(**options)(function))


def _record(**fields: type) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


STREAM = _record(
    root=int,
    share=float,  # of the root's traffic
    first_gate=int,
    last_gate=int,
    queue=int,  # -1 if it runs out freely
    initial=float,
    linger=float,  # share of the vehicles still regaining speed that do so in the next second
    can_be_held=bool,
)
GATE = _record(
    stream=int,
    lag_s=float,  # unhindered travel from the root
    settled=float,  # share of the time lost regaining speed that is lost before this gate
    movement=int,  # the movement across it inside a tree, or -1
    can_be_held=bool,  # by another stream's overflow
)
QUEUE = _record(
    stream=int,
    first_service=int,
    end_service=int,
    lanes=float,
    depth=float,  # vehicles at its head that can each stand in the way
    regularity=float,  # share of arrivals that are evenly spaced, whatever their source
    randomness=float,
    channel=int,  # the one whose overflow counts as this queue's blocking
    is_foe=bool,
)
SERVICE = _record(  # one movement out of one queue
    queue=int,
    movement=int,
    share=float,
    target=int,  # a root, or -1 to leave the network
    curve=int,
    column=int,  # in the signal tables, or -1 without a signal
    steady_vps=float,
    first_foe=int,
    end_foe=int,
    free_lag_s=float,  # lost after the line by a vehicle that did not queue
    yield_lag_s=float,  # and by one that waited for a gap
    commit_s=float,  # for how long into yellow a vehicle at speed cannot stop
    sneakers=float,  # those that wait inside the junction and leave as its green ends
    on_red_vps=float,
)
FOE = _record(service=int, always=bool)
CHANNEL = _record(
    first_member=int,
    end_member=int,
    alone=bool,  # one stream has these lanes from here to its stop line
    storage=float,  # up to the stop line if alone, else in this section
    wave_s=float,  # likewise
    spread=float,  # variance of the storage
    share=float,  # of the root's traffic
    lanes=float,
    root=int,  # the root that it opens, if junctions feed it; else -1
)
HOLD = _record(gate=int, channel=int, ratio=float)  # that channel's overflow holds up this gate
SECTION = _record(first_cell=int, end_cell=int, index=int, storage=float, root=int)
ROOT = _record(first_stream=int, end_stream=int, entry=int, fed=bool)

QUEUE_STATE = _record(
    low=int,  # the shortest queue that has any chance
    size=int,
    side=int,  # which of its two buffers is current
    first=int,  # where the shortest queue stands in it
    credit=float,  # how much of the next departure has been served
    mean=float,  # of the whole vehicles in the distribution
    variance=float,
    skew=float,  # third central moment
    idle=float,
    length=float,  # arrivals less departures
    arrivals=float,
    pace=float,  # capacity over what it would be with nothing in the way
    flowing=float,
)
SERVICE_STATE = _record(
    head=float,  # chance that the first in the queue takes this movement
    rate=float,
    free=float,
    hindered=float,
    passed=float,
    lost_s=float,
)
STREAM_STATE = _record(regaining=float, regular=float, time_s=float)
CHANNEL_STATE = _record(overflow=float, chance=float)
ROOT_STATE = _record(room=float, space=float, jam=float, outside=float, outside_s=float)


class Network(NamedTuple):
    """A scenario in tables, apart from its plan."""

    period_ends: IntArray
    streams: Records
    gates: Records
    queues: Records
    services: Records
    foes: Records
    channels: Records
    members: IntArray
    """The gates of each channel."""
    holds: Records
    sections: Records
    """Downstream first."""
    cells: IntArray
    """The gates that open each section."""
    roots: Records
    demand_vps: FloatArray
    """[second, entry]"""
    curves: FloatArray
    """[curve, kind, time]: passed, per green, and time lost after the line."""
    tails: FloatArray
    gap_s: float
    pocket_room: float
    platoon_regularity: float


class History(NamedTuple):
    """The recent past in rings, [item, second modulo their length]."""

    entered: FloatArray
    """By stream: the running total that has come to its root."""
    due: FloatArray
    """The same, less those that have yet to regain their speed."""
    coming: FloatArray
    """What will be added to `due` in the seconds ahead."""
    regular: FloatArray
    """The running total of those that came evenly spaced."""
    arrived: FloatArray
    variance: FloatArray
    skew: FloatArray
    through: FloatArray
    """By gate: its running total."""
    held: FloatArray
    """By gate: those that another stream keeps from it."""


class State(NamedTuple):
    """What changes from second to second."""

    queues: Records
    chances: NDArray[np.float32]
    """[queue, side, place]: each queue's distribution."""
    services: Records
    streams: Records
    channels: Records
    roots: Records
    overflow: FloatArray
    """By gate: those that their own queue keeps from it."""


class Trace(NamedTuple):
    """What is kept of every second."""

    counts: FloatArray
    waiting: FloatArray
    passed: FloatArray
    queues: FloatArray
    """[kind, second, queue]: arrivals, departures, capacity, mean, variance, busy, blocked."""


@step
def ago(ring: FloatArray, row: int, now: int, lag_s: float) -> float:
    """A ring's value `lag_s` before `now`."""
    mask = ring.shape[1] - 1
    whole = int(lag_s)
    late = ring[np.uint64(row), np.uint64((now - whole) & mask)]
    early = ring[np.uint64(row), np.uint64((now - whole - 1) & mask)]
    return float(late + (early - late) * (lag_s - whole))
