"""Whose delay it is: from the time spent in each stream to the delay of each movement.

As in SUMO's results, a controlled movement has the time lost since the one before it, and a trip's
last has the rest.
"""

from typing import NamedTuple

import numpy as np

from mcffqn.arrays import FloatArray, IntArray
from mcffqn.compiling import kernel
from mcffqn.transient.loop.records import Table

_HOPS = 6
"""Delay is followed through this many uncontrolled junctions in a row."""
_TINY = 1e-300


class Ends(NamedTuple):
    """Tables that say what leads where."""

    streams: Table
    services: Table
    gates: Table
    roots: Table
    root_of: IntArray
    """By stream."""
    controlled: FloatArray
    """By service: 1 or 0."""
    longer_s: FloatArray
    free_s: FloatArray
    start_counts: FloatArray
    section_of: IntArray
    """By gate."""


class Final(NamedTuple):
    """One plan's state at the end of the period."""

    streams: Table
    services: Table
    gates: Table
    roots: Table


class Accounts(NamedTuple):
    """What a period comes to."""

    stream_delay_s: FloatArray
    movement_delay_s: FloatArray
    movement_vehicles: FloatArray
    passed: FloatArray
    last_counts: FloatArray
    inside_s: FloatArray
    """By root."""


@kernel
def _close_streams(ends: Ends, final: Final, found: Accounts) -> tuple[FloatArray, FloatArray]:
    """Set each stream's time spent less the free-flow time of the way covered, and its counts.

    Return the vehicles that came to each stream, and to each root.
    """
    entered, by_root = np.zeros(len(ends.streams)), np.zeros(len(ends.roots))
    at_root_s = np.zeros(len(ends.roots))
    for s, r in enumerate(ends.root_of):
        entered[s] = final.streams[s].joined + ends.streams[s].share * final.roots[r].regaining
        by_root[r] += entered[s] + 1e-12
    for v in range(len(ends.services)):
        own = final.services[v]
        at_root_s[ends.services[v].target] -= own.passed * ends.longer_s[v]
        found.passed[ends.services[v].movement] += own.passed - own.backed_up
    for s, r in enumerate(ends.root_of):
        stream, root = ends.streams[s], ends.roots[r]
        whole = root.fed and not root.quiet
        count = entered[s] if whole else final.gates[stream.first_gate].count
        delay_s = final.streams[s].time_s
        found.inside_s[r] += delay_s
        for g in range(stream.first_gate, stream.last_gate):
            moved, gone = count - ends.start_counts[g], final.gates[g + 1].count
            # A vehicle in a cell at the start or the end has covered half of it, on average.
            delay_s -= ends.free_s[g] * (moved + gone - ends.start_counts[g + 1]) / 2
            found.last_counts[ends.section_of[g]] += count - gone
            if ends.gates[g].movement >= 0:
                found.passed[ends.gates[g].movement] += moved
            count = gone
        delay_s += (final.roots[r].time_s + at_root_s[r]) * (entered[s] + 1e-12) / by_root[r]
        found.stream_delay_s[s] = max(delay_s, 0.0)
    for v in range(len(ends.services)):
        first_gate = ends.streams[ends.roots[ends.services[v].target].first_stream].first_gate
        found.last_counts[ends.section_of[first_gate]] -= final.services[v].backed_up
    for r in range(len(ends.roots)):
        found.inside_s[r] += final.roots[r].time_s - final.roots[r].waiting_s
    return entered, by_root


@kernel
def _before_lines(
    ends: Ends, final: Final, stream_s: FloatArray, delay_s: FloatArray
) -> FloatArray:
    """Give controlled services the time spent backed up before them; return each stream's rest."""
    backed_up_s, beyond_s = np.zeros(len(ends.roots)), np.full(len(ends.roots), _TINY)
    for v in range(len(delay_s)):
        backed_up_s[ends.services[v].target] += final.services[v].backed_up_s * ends.controlled[v]
    for s, r in enumerate(ends.root_of):
        beyond_s[r] += stream_s[s]
    for v in range(len(delay_s)):
        r = ends.services[v].target
        part = beyond_s[r] / max(backed_up_s[r], beyond_s[r])
        delay_s[v] += final.services[v].backed_up_s * ends.controlled[v] * part
    rest_s = stream_s.copy()
    for s, r in enumerate(ends.root_of):
        rest_s[s] *= 1.0 - backed_up_s[r] / max(backed_up_s[r], beyond_s[r])
    return rest_s


@kernel
def _hand_on(
    ends: Ends, stream_s: FloatArray, of_root: FloatArray, part: FloatArray, delay_s: FloatArray
) -> FloatArray:
    """Give each controlled service the delay of the way to it; return by root what none gets."""
    carried_s, meets = stream_s.copy(), ends.controlled.copy()
    claimed, rest_s = np.zeros(len(stream_s)), np.zeros(len(ends.roots))
    for _ in range(_HOPS):
        into_s, onward = np.zeros(len(ends.roots)), np.zeros(len(ends.roots))
        claimed[:] = 0.0
        for v in range(len(part)):
            service = ends.services[v]
            leaving_s = carried_s[service.stream] * part[v]
            delay_s[v] += leaving_s * ends.controlled[v]
            into_s[service.target] += leaving_s * (1.0 - ends.controlled[v])
            claimed[service.stream] += meets[v] * part[v]
        for s, r in enumerate(ends.root_of):
            carried_s[s] = into_s[r] * of_root[s]
            onward[r] += claimed[s] * of_root[s]
        for v in range(len(part)):
            meets[v] = 1.0 if ends.controlled[v] else onward[ends.services[v].target]
    for s, r in enumerate(ends.root_of):
        rest_s[r] += stream_s[s] * max(1.0 - claimed[s], 0.0)
    return rest_s


@kernel
def _hand_back(
    ends: Ends, final: Final, left_s: FloatArray, entered: FloatArray, delay_s: FloatArray
) -> None:
    """Give the time lost where no signal or yield follows to the services that fed the road."""
    weight, total, direct = np.zeros(len(delay_s)), np.zeros(len(left_s)), entered.copy()
    for v in range(len(weight)):
        own, target = final.services[v], ends.services[v].target
        weight[v] = max(own.lost_s - own.passed * ends.longer_s[v], 0.0) + own.passed
        total[target] += weight[v]
        direct[target] -= own.passed
    for _ in range(_HOPS):
        handed_on_s = np.zeros(len(left_s))
        for v in range(len(weight)):
            service = ends.services[v]
            # Those who began their trip on the road have met no movement to give theirs to.
            everyone = total[service.target] + max(direct[service.target], 0.0) + _TINY
            handed_s = left_s[service.target] * weight[v] / everyone
            delay_s[v] += handed_s * ends.controlled[v]
            handed_on_s[ends.root_of[service.stream]] += handed_s * (1.0 - ends.controlled[v])
        left_s = handed_on_s


@kernel
def close_accounts(ends: Ends, final: Final, found: Accounts) -> None:
    """Fill in accounts that start as zeros."""
    entered, by_root = _close_streams(ends, final, found)
    vehicles, in_stream = np.zeros(len(ends.services)), np.full(len(entered), _TINY)
    of_root, part = np.zeros(len(entered)), np.zeros(len(vehicles))
    for s, r in enumerate(ends.root_of):
        of_root[s] = (entered[s] + 1e-12) / by_root[r]
    for v in range(len(vehicles)):
        s = ends.services[v].stream
        unfinished = max(entered[s] - final.streams[s].gone, 0.0)
        vehicles[v] = final.services[v].passed + unfinished * ends.services[v].share
        in_stream[s] += vehicles[v]
    for v in range(len(vehicles)):
        part[v] = vehicles[v] / in_stream[ends.services[v].stream]
    delay_s = np.zeros(len(vehicles))
    stream_s = _before_lines(ends, final, found.stream_delay_s, delay_s)
    rest_s = _hand_on(ends, stream_s, of_root, part, delay_s)
    _hand_back(ends, final, rest_s, by_root, delay_s)
    for v in range(len(vehicles)):
        found.movement_delay_s[ends.services[v].movement] += delay_s[v]
        found.movement_vehicles[ends.services[v].movement] += vehicles[v] * ends.controlled[v]
