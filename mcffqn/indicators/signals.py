"""How the signals ran: mean cycles and greens, each movement's green, and the wait to cross."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcffqn.arrays import FloatArray, IntArray
from mcffqn.compiling import kernel
from mcffqn.indicators import hcm
from mcffqn.indicators.roster import roster_of
from mcffqn.scenario import Scenario
from mcffqn.scenario.actuation import Crossing
from mcffqn.scenario.outcome import Outcome
from mcffqn.scenario.signals import Signal
from mcffqn.traffic.keeping import for_every_plan

_JOINED_S = 0.01
"""Greens less than this apart are one; times in a cycle are rounded to 0.001 s."""


@dataclass(frozen=True)
class CrossingRow:
    """One pedestrian crossing."""

    id: str
    junction: str
    stage: str
    pedestrians_ph: float
    walk_s: float
    cycle_s: float
    """The signal's mean."""
    delay_s: float


class Greens(NamedTuple):
    """By row of the movement table. A movement without a signal has all of a 1 s cycle."""

    cycle_s: FloatArray
    effective_s: FloatArray
    """The green shown in a cycle, less the time lost at each start."""


class _Served(NamedTuple):
    """Row r is green in `stages[first[r] : first[r + 1]]`, numbered across all signals."""

    signals: IntArray
    """By row; -1 without one."""
    first: IntArray
    stages: IntArray
    beyond_s: FloatArray
    """The intergreen after that stage, where the movement stays green through it."""


def signal_summary(result: Outcome) -> dict[str, dict[str, Any]]:
    """Each signal's control, mean cycle and mean green of each stage, by id."""
    timings, found = result.timings, {}
    for signal in result.scenario.signals:
        ran, control = timings[signal.id], signal.timing.control
        found[signal.id] = {
            "control": "fixed" if control == "fixed" else "actuated",
            "coordinated": control == "coordinated",
            "cycle_s": ran.cycle_s,
            "greens_s": {s.name: g for s, g in zip(signal.stages, ran.greens_s, strict=True)},
        }
    return found


def crossings(result: Outcome) -> list[CrossingRow]:
    """The HCM's pedestrian delay at each crossing, from its signal's mean cycle."""
    timings, rows = result.timings, []
    for signal in result.scenario.signals:
        cycle_s = timings[signal.id].cycle_s
        for stage in (signal.stages[k] for k in signal.order):
            unnamed = Crossing(f"with {stage.name}", stage.crossing_m, walk_s=signal.walk_s)
            rows += [
                CrossingRow(
                    id=crossing.id,
                    junction=signal.id,
                    stage=stage.name,
                    pedestrians_ph=crossing.pedestrians_per_s * 3600,
                    walk_s=crossing.walk_s,
                    cycle_s=cycle_s,
                    delay_s=hcm.pedestrian_delay_s(cycle_s=cycle_s, walk_s=crossing.walk_s),
                )
                for crossing in stage.crossings or [unnamed] * (stage.crossing_m > 0)
            ]
    return rows


def movement_greens(result: Outcome, lost_s: FloatArray, *, at_most: bool = False) -> Greens:
    """Each movement's effective green, with an actuated signal's greens at their means.

    Args:
        result: Of any source.
        lost_s: Each row's lost time.
        at_most: Take the planned greens, which are an actuated signal's maxima, instead.
    """
    starts_s: list[float] = []
    greens_s: list[float] = []
    cycles_s = []
    for signal in result.scenario.signals:
        ran = None if at_most else result.actuated.get(signal.id)
        starts, greens, cycle_s = signal.schedule(ran.greens_s if ran else signal.timing.greens_s)
        starts_s += starts
        greens_s += ran.greens_s if ran else greens
        cycles_s.append((cycle_s, ran.cycle_s if ran else cycle_s))
    served = _served(result.scenario, [signal.timing.order for signal in result.scenario.signals])
    timing = np.array([starts_s, greens_s], dtype=float)
    return Greens(*_effective(served, timing, np.array([*cycles_s, (1.0, 1.0)], float), lost_s))


def passage_times_s(scenario: Scenario) -> FloatArray:
    """By row: the longest passage time of a movement whose every green can gap out; else NaN."""
    row_of = roster_of(scenario).row_of
    found = np.full(len(row_of), np.nan)
    for signal in scenario.signals:
        longest_s: dict[str, float] = {}
        for k in signal.order if signal.timing.actuation else ():
            settings, stage = signal.timing.actuation[k], signal.stages[k]
            held = settings.coordinated or settings.recall == "max"
            for name in stage.protected + stage.permitted:
                longest_s[name] = max(
                    longest_s.get(name, 0), np.inf if held else settings.passage_s
                )
        for name, passage_s in longest_s.items():
            found[row_of[name]] = passage_s if passage_s < np.inf else np.nan
    return found


@for_every_plan
def _served(scenario: Scenario, _orders: list[tuple[int, ...]]) -> _Served:
    """The order of the stages decides who stays green between them."""
    row_of = roster_of(scenario).row_of
    signals = np.full(len(row_of), -1)
    spans: list[tuple[int, int, float]] = []
    earlier = 0
    for number, signal in enumerate(scenario.signals):
        signals[[row_of[name] for name in signal.movements]] = number
        spans += [(row_of[name], earlier + k, beyond_s) for name, k, beyond_s in _spans(signal)]
        spans += [(row_of[name], -1, 0.0) for name in signal.always_permitted]
        earlier += len(signal.stages)
    rows, stages, beyond_s = np.array(sorted(spans), dtype=float).reshape(-1, 3).T
    first = rows.searchsorted(np.arange(len(row_of) + 1))
    return _Served(signals, first, stages.astype(np.int64), beyond_s.copy())


def _spans(signal: Signal) -> list[tuple[str, int, float]]:
    found = []
    for k in signal.order:
        stage, continuing = signal.stages[k], signal.continuing(k)
        names = stage.protected + stage.permitted
        found += [(name, k, stage.intergreen_s * (name in continuing)) for name in names]
    return found


@kernel
def _effective(
    served: _Served, timing: FloatArray, cycles_s: FloatArray, lost_s: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """`timing` is each stage's start and green; `cycles_s` each signal's laid out, and its mean."""
    mean_s, green_s = np.empty(len(lost_s)), np.empty(len(lost_s))
    for row in range(len(lost_s)):
        first, end = served.first[row], served.first[row + 1]
        laid_out_s, mean_s[row] = cycles_s[served.signals[row]]
        if served.signals[row] < 0 or (first < end and served.stages[first] < 0):
            green_s[row] = mean_s[row]
            continue
        shown_s = 0.0
        for span in range(first, end):
            shown_s += _added_s(served, timing, first, end, span, laid_out_s, lost_s[row])
        green_s[row] = min(max(shown_s, 0.0), mean_s[row])
    return mean_s, green_s


@kernel
def _added_s(
    served: _Served,
    timing: FloatArray,
    first: int,
    end: int,
    span: int,
    cycle_s: float,
    lost_s: float,
) -> float:
    """What one stage adds to a movement's green beyond the stages that start before it."""
    start_s, green_s = timing[0, served.stages[span]], timing[1, served.stages[span]]
    if green_s <= 0:
        return 0.0
    covered_s = -cycle_s
    for other in range(first, end):
        other_s, length_s = timing[0, served.stages[other]], timing[1, served.stages[other]]
        if length_s > 0:
            before = other_s < start_s or (other_s == start_s and other < span)
            until_s = other_s + length_s + served.beyond_s[other]
            covered_s = max(covered_s, until_s if before else until_s - cycle_s)
    added_s = max(start_s + green_s + served.beyond_s[span] - max(covered_s, start_s), 0.0)
    return float(added_s - (lost_s if covered_s < start_s - _JOINED_S else 0.0))
