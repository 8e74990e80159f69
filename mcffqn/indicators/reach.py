"""How far back a queue reaches in each cycle.

The back of a queue goes on growing after the green starts, until the starting wave catches up with
it. So it reaches the n-th place if n vehicles have come by the time that the wave gets there.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcffqn.arrays import FloatArray, IntArray
from mcffqn.compiling import kernel, step
from mcffqn.scenario import Scenario
from mcffqn.scenario.outcome import LaneGroup, MeanTiming, Outcome, Queues
from mcffqn.traffic.keeping import for_every_plan

UNSIGNALISED_CYCLE_S = 60
"""Where there is no signal, this stands in for a cycle."""
_MAX_POINTS = 400
_NEVER = 8.0
"""Standard deviations beyond which no queue reaches."""


@dataclass(frozen=True)
class Reach:
    """The distribution of one lane group's longest queue in a cycle."""

    lengths_m: FloatArray
    chances: FloatArray
    """That the queue gets longer than each length, by [cycle, length]."""
    storage_m: float
    peaks_s: IntArray
    """The second of each cycle in which the most vehicles wait."""

    def percentile_m(self, share: float) -> float:
        """The length that this share of all cycles stays within."""
        return float(np.interp(share, 1 - self.chances.mean(axis=0), self.lengths_m))

    @property
    def longest_m(self) -> float:
        """The expected length in the worst cycle."""
        return float((self.chances[:, :-1] @ np.diff(self.lengths_m)).max())

    @property
    def spillback(self) -> float:
        """The share of cycles in which the queue outgrows its storage."""
        return float(np.interp(self.storage_m, self.lengths_m, self.chances.mean(axis=0)))


def reach(
    scenario: Scenario, queues: Queues, g: int, timings: Mapping[str, MeanTiming] | None = None
) -> Reach:
    """The reach of group g's queue. `timings` are those of the signals that are actuated."""
    lanes = _lanes(scenario, queues.groups)
    cycles = _cycles(scenario, timings or {})[lanes.signal[g]]
    peaks = _peaks(queues.mean[:, g], queues.step_s, cycles[0], cycles[1])
    mean, variance = queues.mean[peaks, g], np.maximum(queues.variance[peaks, g], 0.0)
    most = math.ceil(3 * (mean + 3 * np.sqrt(variance)).max() + 10)
    place_m = queues.spacing_m[g] / _open_lanes(
        lanes.lanes[g], lanes.closed, g, peaks * queues.step_s
    )
    lengths_m = np.linspace(0, most * place_m.max(), min(most, _MAX_POINTS) + 1)
    pace_s_per_m = 1 / queues.wave_mps[g] + lanes.pace_s_per_m[g]
    arrived = np.cumsum(queues.arrivals[:, g], dtype=float) * queues.step_s
    state = _Peaks(
        peaks,
        mean.astype(float),
        variance.astype(float),
        place_m,
        arrived,
        pace_s_per_m,
        queues.step_s,
    )
    chances = np.minimum.accumulate(_chances(state, lengths_m), axis=1)
    return Reach(
        lengths_m, chances, float(lanes.storage[g] * queues.spacing_m[g]), peaks * queues.step_s
    )


@dataclass(frozen=True)
class Reaches:
    """What an engineers' table needs of every group's `Reach`."""

    percentile95_m: FloatArray
    storage_m: FloatArray
    spillback: FloatArray


def reaches(result: Outcome, queues: Queues) -> Reaches:
    """The reach of all of a result's queues, which may be sampled."""
    lanes, found = _lanes(result.scenario, queues.groups), np.zeros((2, len(queues.groups)))
    storage_m = lanes.storage * queues.spacing_m
    _summarise(
        queues.arrivals, queues.mean, queues.variance, queues.step_s, queues.spacing_m,
        1 / queues.wave_mps + lanes.pace_s_per_m, storage_m, lanes.lanes, lanes.closed,
        _cycles(result.scenario, result.actuated)[lanes.signal], found,
    )  # fmt: skip
    return Reaches(found[0], storage_m, found[1])


class _Lanes(NamedTuple):
    """By group."""

    lanes: FloatArray
    storage: FloatArray
    """Of one lane, in vehicles."""
    pace_s_per_m: FloatArray
    signal: IntArray
    """Its place among the scenario's, or -1."""
    closed: FloatArray
    """Rows of group, start and end: one for each closure of one of its lanes."""


@for_every_plan
def _lanes(scenario: Scenario, groups: tuple[LaneGroup, ...]) -> _Lanes:
    place = {name: i for i, signal in enumerate(scenario.signals) for name in signal.movements}
    closed = [
        (g, closure.start_s, closure.end_s)
        for closure in scenario.closures
        for g, group in enumerate(groups)
        if closure.section == group.section and closure.lane in group.lanes
    ]
    return _Lanes(
        np.array([len(group.lanes) for group in groups], dtype=float),
        np.array([group.storage / len(group.lanes) for group in groups], dtype=float),
        np.array([1 / scenario.section(group.section).speed_mps for group in groups], dtype=float),
        np.array([max(place.get(m, -1) for m in group.movements) for group in groups], np.int64),
        np.array(closed, dtype=float).reshape(-1, 3),
    )


def _cycles(scenario: Scenario, timings: Mapping[str, MeanTiming]) -> FloatArray:
    """Each signal's offset and mean cycle, and last those that stand in where there is none."""
    rows = [
        (s.timing.offset_s, timings[s.id].cycle_s if s.id in timings else s.cycle_s)
        for s in scenario.signals
    ]
    return np.array([*rows, (0, UNSIGNALISED_CYCLE_S)], dtype=float)


class _Peaks(NamedTuple):
    """One group's queue at its longest in each cycle."""

    steps: IntArray
    mean: FloatArray
    variance: FloatArray
    place_m: FloatArray
    arrived: FloatArray
    """The cumulative count after each step."""
    pace_s_per_m: float
    """The queue is counted at the stop line, which a vehicle would reach later than the back."""
    step_s: int


@kernel
def _open_lanes(lanes: float, closed: FloatArray, g: int, seconds: IntArray) -> FloatArray:
    """The lanes that a queue stands in; if all are shut, it waits before them in as many."""
    left = np.full(len(seconds), lanes)
    for i in range(len(left)):
        for closure in closed:
            left[i] -= closure[0] == g and closure[1] <= seconds[i] < closure[2]
        left[i] = left[i] if left[i] > 0 else lanes
    return left


@kernel
def _peaks(mean: FloatArray, step_s: int, offset_s: float, cycle_s: float) -> IntArray:
    """The step of each whole cycle in which the most vehicles wait."""
    steps = max(cycle_s / step_s, 1.0)
    first = offset_s / step_s % steps
    if first + steps > len(mean):
        first, steps = 0.0, float(len(mean))
    peaks = np.zeros(int((len(mean) - first) / steps + 1e-6), np.int64)
    for k in range(len(peaks)):
        best = int(first + k * steps + 0.5)
        for i in range(best, min(int(first + (k + 1) * steps + 0.5), len(mean))):
            best = i if mean[i] > mean[best] else best
        peaks[k] = best
    return peaks


@step
def _longer_than(peaks: _Peaks, k: int, length_m: float) -> float:
    """The chance that cycle k's queue outgrows a length: a count that is skewed like Poisson's."""
    # A peak that is seen only every few seconds lies, on average, a little after the last look.
    caught_s = (length_m + peaks.place_m[k]) * peaks.pace_s_per_m + (peaks.step_s - 1) / 3
    caught = min(peaks.steps[k] + caught_s / peaks.step_s, len(peaks.arrived) - 1.0)
    whole = max(min(int(caught), len(peaks.arrived) - 2), 0)
    more = peaks.arrived[min(whole + 1, len(peaks.arrived) - 1)] - peaks.arrived[whole]
    later = peaks.arrived[whole] + more * (caught - whole) - peaks.arrived[peaks.steps[k]]
    deviation = math.sqrt(max(peaks.variance[k] + later, 1e-9))
    plain = (length_m / peaks.place_m[k] + 0.5 - peaks.mean[k] - later) / deviation
    if plain > _NEVER:
        return 0.0
    # Wilson and Hilferty's (1931) rule.
    skew = min(1 / deviation, 2.0)
    normal = 6 / skew * (max(1 + skew * plain / 2, 0.0) ** (1 / 3) - 1) + skew / 6
    return 0.5 * math.erfc(normal / math.sqrt(2))


@kernel
def _chances(peaks: _Peaks, lengths_m: FloatArray) -> FloatArray:
    chances = np.zeros((len(peaks.steps), len(lengths_m)))
    for k in range(len(chances)):
        for i, length_m in enumerate(lengths_m):
            chances[k, i] = _longer_than(peaks, k, length_m)
    return chances


@step
def _share_longer(peaks: _Peaks, length_m: float) -> float:
    share = 0.0
    for k in range(len(peaks.steps)):
        share += _longer_than(peaks, k, length_m)
    return share / len(peaks.steps)


@step
def _percentile_m(peaks: _Peaks, beyond: float) -> float:
    """The length that this share of cycles outgrows, by false position on a log scale."""
    low_m, low = 0.0, math.log(_share_longer(peaks, 0.0) / beyond + 1e-12)
    if low <= 0:
        return 0.0
    high_m = 0.0
    for k in range(len(peaks.steps)):
        high_m = max(
            high_m, (peaks.mean[k] + 1.6 * math.sqrt(peaks.variance[k]) + 1) * peaks.place_m[k]
        )
    high = math.log(_share_longer(peaks, high_m) / beyond + 1e-12)
    while high > 0:
        low_m, low, high_m = high_m, high, 1.4 * high_m
        high = math.log(_share_longer(peaks, high_m) / beyond + 1e-12)
    length_m = high_m
    for _ in range(30):
        length_m = low_m + (high_m - low_m) * low / (low - high)
        found = math.log(_share_longer(peaks, length_m) / beyond + 1e-12)
        if abs(found) < 0.01:
            break
        if found > 0:
            low_m, low, high = length_m, found, high * 0.7
        else:
            high_m, high, low = length_m, found, low * 0.7
    return length_m


@kernel
def _summarise(
    arrivals: FloatArray,
    mean: FloatArray,
    variance: FloatArray,
    step_s: int,
    spacing_m: FloatArray,
    pace_s_per_m: FloatArray,
    storage_m: FloatArray,
    lanes: FloatArray,
    closed: FloatArray,
    cycles: FloatArray,
    found: FloatArray,
) -> None:
    """Fill in each group's 95th percentile, and the share of cycles past its storage."""
    arrived = np.zeros(len(arrivals))
    for g in range(len(lanes)):
        steps, total = _peaks(mean[:, g], step_s, cycles[g, 0], cycles[g, 1]), 0.0
        for i in range(len(arrived)):
            total += arrivals[i, g] * step_s
            arrived[i] = total
        place_m = spacing_m[g] / _open_lanes(lanes[g], closed, g, steps * step_s)
        means, variances = np.zeros(len(steps)), np.zeros(len(steps))
        for k, i in enumerate(steps):
            means[k], variances[k] = mean[i, g], max(variance[i, g], 0.0)
        peaks = _Peaks(steps, means, variances, place_m, arrived, pace_s_per_m[g], step_s)
        found[0, g], found[1, g] = _percentile_m(peaks, 0.05), _share_longer(peaks, storage_m[g])
