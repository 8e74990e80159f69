"""How far back a queue reaches in each cycle.

The back of a queue goes on growing after the green starts, until the starting wave catches up with
it. So it reaches the n-th place if n vehicles have come by the time that the wave gets there.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mcffqn.arrays import FloatArray, IntArray
from mcffqn.result import LaneGroup, Queues
from mcffqn.scenario import Scenario

_UNSIGNALISED_CYCLE_S = 60
_MAX_POINTS = 200
_erfc = np.vectorize(math.erfc, otypes=[float])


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
        return _length_at(self.lengths_m, self.chances.mean(axis=0), 1 - share)

    @property
    def spillback(self) -> float:
        """The share of cycles in which the queue outgrows its storage."""
        return float(np.interp(self.storage_m, self.lengths_m, self.chances.mean(axis=0)))


def reach(scenario: Scenario, queues: Queues, g: int) -> Reach:
    """The reach of group g's queue."""
    group = queues.groups[g]
    place_m = queues.spacing_m[g] / len(group.lanes)
    peaks = _peaks(scenario, group, queues.mean[:, g])
    mean, variance = queues.mean[peaks, g, None], queues.variance[peaks, g, None]
    arrived = np.cumsum(queues.arrivals[:, g])
    most = math.ceil(4 * (mean + 3 * np.sqrt(variance)).max() + 10)
    vehicles = np.linspace(0, most, min(most, _MAX_POINTS) + 1)
    # The queue is counted at the stop line, which a vehicle would reach later than the back.
    pace_s_per_m = 1 / queues.wave_mps[g] + 1 / scenario.section(group.section).speed_mps
    caught_s = peaks[:, None] + (vehicles + 1) * place_m * pace_s_per_m
    later = np.interp(caught_s, np.arange(len(arrived)), arrived) - arrived[peaks, None]
    chances = _more_than(vehicles, mean + later, variance + later)
    return Reach(
        vehicles * place_m,
        np.minimum.accumulate(chances, axis=1),
        float(group.storage * place_m),
        peaks,
    )


def _peaks(scenario: Scenario, group: LaneGroup, mean: FloatArray) -> IntArray:
    """The second of each whole cycle in which the most vehicles wait."""
    signals = [scenario.signal_of[name] for name in group.movements if name in scenario.signal_of]
    starts = list(range(0, len(mean) + 1, _UNSIGNALISED_CYCLE_S))
    if signals:
        starts = [round(start) for start, _ in signals[0].cycles(len(mean) + 0.1) if start >= 0]
    cycles = [(first, last) for first, last in pairwise(starts) if first < last] or [(0, len(mean))]
    return np.array([first + mean[first:last].argmax() for first, last in cycles])


def _more_than(count: FloatArray, mean: FloatArray, variance: FloatArray) -> FloatArray:
    """The upper tail of a count that is skewed like Poisson's, by Wilson and Hilferty's rule."""
    deviation = np.sqrt(np.maximum(variance, 1e-9))
    skew = np.minimum(1 / deviation, 2.0)
    plain = (count + 0.5 - mean) / deviation
    normal = 6 / skew * (np.cbrt(1 + skew * plain / 2) - 1) + skew / 6
    return np.asarray(_erfc(normal / math.sqrt(2)) / 2)


def _length_at(lengths_m: FloatArray, chances: FloatArray, chance: float) -> float:
    return float(np.interp(-chance, -chances, lengths_m))
