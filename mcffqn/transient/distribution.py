"""One queue's probability distribution, stepped through a second.

Only the window of lengths that holds mass is kept. Evenly spaced service builds up as a credit,
and shifts the window by one whenever it reaches a whole vehicle.
"""

import numpy as np
from numpy.typing import NDArray

from mcffqn.transient.records import Record, step

Chances = NDArray[np.float32]
MARGIN = 4
"""Zeros kept on either side of the window, so that the loop over it needs no special cases."""
_NEGLIGIBLE = 2e-7
_LARGEST_STEP = 0.7
"""With more arrivals than this at once, two terms would not match Poisson's variance and skew."""


@step
def expected(queue: Record) -> float:
    """The mean length, counting the part of the first vehicle that is still to be served."""
    return float(queue.mean - queue.credit * (1.0 - queue.idle))


@step
def advance(queue: Record, chances: Chances, arrivals: float, free: float, chance: float) -> None:
    """Add Poisson arrivals, and take one vehicle away with the given chance.

    A vehicle that finds no queue drives through with probability `free`.
    """
    parts = int(max(arrivals / _LARGEST_STEP, chance * 0.999)) + 1
    for _ in range(parts):
        _convolve(queue, chances, arrivals / parts, free, chance / parts)


@step
def _convolve(queue: Record, chances: Chances, arrivals: float, free: float, serve: float) -> None:
    old, new = chances[queue.side], chances[1 - queue.side]
    two = 0.5 * arrivals * arrivals
    one = arrivals - 2.0 * two
    none, stay = 1.0 - one - two, 1.0 - serve
    down, level = np.float32(none * serve), np.float32(none * stay + one * serve)
    up, far = np.float32(one * stay + two * serve), np.float32(two * stay)
    size = min(queue.size + 3, len(new) - 2 * MARGIN)
    start, out = np.uint64(queue.first - 3), np.uint64(MARGIN)
    for i in range(np.uint64(size)):
        j = start + i
        new[out + i] = (
            far * old[j]
            + up * old[j + np.uint64(1)]
            + level * old[j + np.uint64(2)]
            + down * old[j + np.uint64(3)]
        )
    # Raw moments follow exactly from the chance of an empty queue, without a sum over the window.
    mean = queue.mean + arrivals - serve
    variance = queue.variance + arrivals + serve * stay
    skew = queue.skew + arrivals * (1.0 - arrivals * arrivals) - serve * stay * (stay - serve)
    queue.side, queue.first, queue.size = 1 - queue.side, MARGIN, size
    queue.low -= 1
    queue.mean, queue.variance, queue.skew = mean, variance, skew
    if queue.low < 0:
        empty = queue.idle * free
        _floor(queue, new)
        _move(queue, new, 1, empty * float(up))
        _move(queue, new, 2, empty * float(far))
    _trim(queue, new)


@step
def _shift_moments(queue: Record, mass: float, old: float, new: float) -> None:
    """Account for probability `mass` moved from one length to another."""
    a, b = old - queue.mean, new - queue.mean
    first, second = mass * (b - a), queue.variance + mass * (b * b - a * a)
    third = queue.skew + mass * (b * b * b - a * a * a)
    queue.mean += first
    queue.variance = max(second - first * first, 0.0)
    queue.skew = third - first * (3.0 * second - 2.0 * first * first)


@step
def _floor(queue: Record, chance: Chances) -> None:
    """A queue of minus one is an empty queue."""
    mass = chance[queue.first]
    chance[queue.first] = 0.0
    chance[queue.first + 1] += mass
    _shift_moments(queue, float(mass), -1.0, 0.0)
    queue.first += 1
    queue.size = max(queue.size - 1, 1)
    queue.low = 0


@step
def _move(queue: Record, chance: Chances, length: int, mass: float) -> None:
    """Those that found the queue empty and drove through leave it empty."""
    if mass > 0.0:
        mass = min(mass, float(chance[queue.first + length]))
        chance[queue.first + length] -= mass
        chance[queue.first] += mass
        _shift_moments(queue, mass, float(length), 0.0)


@step
def _trim(queue: Record, chance: Chances) -> None:
    first, last = queue.first, queue.first + queue.size - 1
    while last > first and chance[last] < _NEGLIGIBLE:
        chance[last - 1] += chance[last]
        last -= 1
    while last > first and chance[first] < _NEGLIGIBLE:
        chance[first + 1] += chance[first]
        first += 1
    for i in range(1, MARGIN):
        chance[first - i] = 0.0
        chance[last + i] = 0.0
    queue.low += first - queue.first
    queue.first, queue.size = first, last - first + 1
    queue.idle = min(float(chance[first]), 1.0) if queue.low == 0 else 0.0


@step
def serve_evenly(queue: Record, chances: Chances, vehicles: float) -> None:
    """Serve, or if negative add, evenly spaced vehicles."""
    if vehicles < 0.0 and queue.low == 0:
        settle(queue, chances)
    queue.credit += vehicles
    while queue.credit < 0.0:
        queue.credit += 1.0
        queue.low += 1
        queue.mean += 1.0
        queue.idle = 0.0
    while queue.credit >= 1.0:
        queue.credit -= 1.0
        queue.low -= 1
        queue.mean -= 1.0
        chance = chances[queue.side]
        if queue.low < 0:
            _floor(queue, chance)
            _renew_moments(queue, chance)
        queue.idle = min(float(chance[queue.first]), 1.0) if queue.low == 0 else 0.0


@step
def settle(queue: Record, chances: Chances) -> None:
    """Toss a coin for the departure that is under way when service stops."""
    if queue.credit > 0.0:
        _convolve(queue, chances, 0.0, 0.0, queue.credit)
        queue.credit = 0.0


@step
def _renew_moments(queue: Record, chance: Chances) -> None:
    """Sum a short queue's moments afresh, so that rounding cannot build up."""
    if queue.size <= 12:
        total = first = second = third = 0.0
        for n in range(queue.size):
            mass = float(chance[queue.first + n])
            total += mass
            first += mass * n
            second += mass * n * n
            third += mass * n * n * n
        for n in range(queue.size):
            chance[queue.first + n] /= total
        queue.mean = first / total
        queue.variance = max(second / total - queue.mean**2, 0.0)
        queue.skew = third / total - queue.mean * (3.0 * queue.variance + queue.mean**2)
