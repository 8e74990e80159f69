"""How many of each movement's vehicles slow down, stop and move up, from a model's result."""

from dataclasses import dataclass

import numpy as np

from mcffqn.arrays import FloatArray, IntArray
from mcffqn.compiling import kernel, step
from mcffqn.indicators.manoeuvres import DELAYS, PLACES
from mcffqn.scenario import Scenario
from mcffqn.scenario.outcome import LaneGroup, Outcome
from mcffqn.traffic.keeping import for_every_plan

_CLOSED = 1e-3
"""A stop line that serves fewer vehicles than this is shut."""
_RARE = 0.01
"""Those who meet a queue, or none, with less than this chance count as driving through."""


@dataclass(frozen=True)
class Stops:
    """Vehicles by kind of movement, on the axes of `Manoeuvres`."""

    passing: FloatArray
    """By [kind, place in the queue and seconds of delay]."""
    moving_up: FloatArray
    """By [kind, places gained]."""


def stops(result: Outcome, passed: FloatArray, kind: IntArray, kinds: int) -> Stops:
    """The manoeuvres of the vehicles that `passed` each movement, added up by its `kind`.

    They come from the queues where the model has them, and otherwise from mean delays.
    """
    found = Stops(np.zeros((kinds, PLACES * DELAYS)), np.zeros((kinds, 2 * PLACES)))
    if queues := result.sampled_queues:
        first, movement, share, lanes, lane_m = _uses(result.scenario, queues.groups)
        arrived = queues.arrived[np.repeat(np.arange(len(lanes)), np.diff(first))] * share
        part = arrived / (np.bincount(movement, arrived, len(passed))[movement] + 1e-300)
        _count(
            queues.arrivals, queues.capacity, queues.mean, queues.busy, queues.step_s, lanes,
            lane_m / queues.spacing_m, first, kind[movement], passed[movement] * part, share,
            found.passing, found.moving_up,
        )  # fmt: skip
    else:
        _from_delays(result, passed, kind, found)
    found.passing[:, 0] += np.bincount(kind, passed, kinds) - found.passing.sum(axis=1)
    return found


@for_every_plan
def _uses(
    scenario: Scenario, groups: tuple[LaneGroup, ...]
) -> tuple[IntArray, IntArray, FloatArray, FloatArray, FloatArray]:
    """Where each group's movements start; those, and their shares; its lanes, and their length."""
    lanes = np.array([len(group.lanes) for group in groups], dtype=float)
    return (
        np.cumsum([0, *(len(group.movements) for group in groups)]),
        np.array([scenario.movement_index[m] for g in groups for m in g.movements], dtype=np.int64),
        np.array([share for group in groups for share in group.movement_shares], dtype=float),
        lanes,
        lanes * [sum(scenario.section(name).length_m for name in group.path) for group in groups],
    )


@kernel
def _count(
    arrivals: FloatArray,
    capacity: FloatArray,
    mean: FloatArray,
    busy: FloatArray,
    step_s: int,
    lanes: FloatArray,
    room: FloatArray,
    first_use: IntArray,
    kind: IntArray,
    passed: FloatArray,
    share: FloatArray,
    all_passing: FloatArray,
    all_moving_up: FloatArray,
) -> None:
    """Add each group's arrivals by place and delay, and all who move up, to their kinds."""
    blocks, ahead_steps = len(arrivals), DELAYS // step_s
    passing, moving_up = np.zeros(PLACES * DELAYS), np.zeros(2 * PLACES)
    offered = np.zeros(blocks + DELAYS)
    for g in range(len(lanes) if blocks else 0):
        passing[:], moving_up[:] = 0.0, 0.0
        total = 0.0
        for b in range(len(offered) - 1):
            total += capacity[min(b, blocks - 1), g] * step_s
            offered[b + 1] = total
        platoon, counted, each_lane = 0.0, 1e-300, 1.0 / lanes[g]
        for b in range(1, blocks):
            now, served = b - 1, offered[b] - offered[b - 1]
            if served > _CLOSED:
                platoon = platoon * busy[max(now - 1, 0), g] + served * each_lane
            elif platoon > 0:
                # Those whom a green leaves behind have moved up by as many as it served.
                left = max(mean[now, g] - 1.5 * step_s * arrivals[now, g], 0.0)
                moving_up[min(int(platoon + 0.5), 2 * PLACES - 1)] += min(left, room[g])
                platoon = 0.0
            arriving, waits = arrivals[now + 1, g], busy[now, g]
            if arriving <= 0.0:
                continue
            ahead = max(mean[now, g], 0.0) / max(waits, 1e-9)
            place = int(min(platoon + ahead * each_lane + 0.5, PLACES - 1))
            if waits < 1 - _RARE:
                passing[_wait_s(offered, b, step_s, ahead_steps, _CLOSED)] += arriving * (1 - waits)
            if waits > _RARE:
                passing[place * DELAYS + _wait_s(offered, b, step_s, ahead_steps, ahead)] += (
                    arriving * waits
                )
            counted += arriving
        for use in range(first_use[g], first_use[g + 1]):
            for i in range(len(passing)):
                all_passing[kind[use], i] += passing[i] * (passed[use] / counted)
            for i in range(len(moving_up)):
                all_moving_up[kind[use], i] += moving_up[i] * share[use]


@step
def _wait_s(offered: FloatArray, b: int, step_s: int, ahead_steps: int, ahead: float) -> int:
    """The whole seconds from a block's start until those ahead have gone; a full stop's at most."""
    needed, last = offered[b] + ahead, b
    if offered[b + ahead_steps] < needed:
        return DELAYS - 1
    while offered[last + 1] < needed:
        last += 1
    part = (needed - offered[last]) / (offered[last + 1] - offered[last] + 1e-300)
    return max(int(min((last - b + part) * step_s, DELAYS - 1)), 0)


def _from_delays(result: Outcome, passed: FloatArray, kind: IntArray, found: Stops) -> None:
    """Those who meet a red wait for half of it on average, which tells how many they are."""
    scenario = result.scenario
    passing, moving_up = found.passing.reshape(-1, PLACES, DELAYS), found.moving_up
    for name in scenario.controlled:
        m = scenario.movement_index[name]
        vehicles = result.movement_vehicles[m]
        if vehicles <= 0:
            continue
        delay_s = max(result.movement_delay_s[m] / vehicles, 0.0)
        red_s = scenario.signal_of[name].red_s(name) if name in scenario.signal_of else 0.0
        stopping = min(2 * delay_s / red_s, 1.0) if red_s else 1.0
        places = 1
        if red_s:
            cycle_s = scenario.signal_of[name].cycle_s
            lanes = len(scenario.movement(name).lanes)
            served = passed[m] / scenario.duration_s * cycle_s / lanes
            places = min(round(stopping * served) + 1, PLACES)
            further_reds = max(delay_s - red_s / 2, 0.0) / cycle_s
            moving_up[kind[m], min(round(served), 2 * PLACES - 1)] += vehicles * further_reds
        waited_s = min(round(max(delay_s, red_s / 2)), DELAYS - 1)
        passing[kind[m], :places, waited_s] += passed[m] * stopping / places
