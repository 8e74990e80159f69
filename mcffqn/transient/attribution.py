"""Whose delay it is: from the time spent in each stream to the delay of each movement.

As in SUMO's results, a controlled movement has the time lost since the one before it, and a trip's
last has the rest.
"""

import numpy as np

from mcffqn.arrays import FloatArray
from mcffqn.transient.prepared import Prepared
from mcffqn.transient.records import History, State

_HOPS = 6
"""Delay is followed through this many uncontrolled junctions in a row."""
_TINY = 1e-300


def _final(prepared: Prepared, ring: FloatArray) -> FloatArray:
    return ring[:, prepared.roads.scenario.duration_s % prepared.ring_length]


def delays(
    prepared: Prepared, state: State, past: History
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Delay by stream, and delay and vehicles by controlled movement."""
    net, controlled = prepared.network, prepared.junctions.controlled
    streams, services = net.streams[0], net.services[-1]
    entered = _final(prepared, past.entered) + 1e-12
    by_root = np.bincount(streams["root"], entered).astype(float)
    of_root = entered / by_root[streams["root"]]
    through = _final(prepared, past.through)
    stream_s = _stream_delays_s(prepared, state, through, of_root)
    unfinished = np.maximum(entered - through[streams["last_gate"]] - 1e-12, 0)
    stream_of = prepared.junctions.stream_of
    vehicles = state.services["passed"] + unfinished[stream_of] * services["share"]
    part = vehicles / np.maximum(np.bincount(stream_of, vehicles, len(streams))[stream_of], _TINY)
    delay_s, rest_s = _hand_on(prepared, stream_s, of_root, part)
    delay_s += _hand_back(prepared, state, rest_s, by_root)
    movements, count = services["movement"][controlled], len(prepared.roads.scenario.movements)
    return (
        stream_s,
        np.bincount(movements, delay_s[controlled], count).astype(float),
        np.bincount(movements, vehicles[controlled], count).astype(float),
    )


def _stream_delays_s(
    prepared: Prepared, state: State, through: FloatArray, of_root: FloatArray
) -> FloatArray:
    """Each stream's time spent less the free-flow time of the way covered."""
    net = prepared.network
    moved = through - prepared.roads.start_through
    # A vehicle that is in a cell at the start or the end has covered half of it, on average.
    covered_s = prepared.roads.free_s[:-1] * (moved[:-1] + moved[1:]) / 2
    delay_s = state.streams["time_s"] - np.bincount(net.gates["stream"][:-1], covered_s)
    longer_s = state.services["passed"] * prepared.junctions.longer_s
    into_s = np.bincount(net.services["target"][0], longer_s, len(net.roots))
    delay_s += (state.roots["outside_s"] - into_s)[net.streams["root"][0]] * of_root
    return np.asarray(np.maximum(delay_s, 0.0))


def _hand_on(
    prepared: Prepared, stream_s: FloatArray, of_root: FloatArray, part: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The delay that each service gets from the way to it, and by stream what none gets."""
    net, controlled = prepared.network, prepared.junctions.controlled
    root_of, target = net.streams["root"][0], net.services["target"][0]
    stream_of = prepared.junctions.stream_of
    delay_s, carried_s = np.zeros(len(target)), stream_s
    meets = controlled.astype(float)
    for _ in range(1 if controlled.all() else _HOPS):
        leaving_s = carried_s[stream_of] * part
        delay_s += leaving_s * controlled
        carried_s = np.bincount(target, leaving_s * ~controlled, len(net.roots))[root_of] * of_root
        claimed = np.bincount(stream_of, meets * part, len(root_of))
        meets = np.where(controlled, 1.0, np.bincount(root_of, claimed * of_root)[target])
    return delay_s, stream_s * np.maximum(1 - claimed, 0.0)


def _hand_back(
    prepared: Prepared, state: State, rest_s: FloatArray, entered: FloatArray
) -> FloatArray:
    """Give the time lost where no signal or yield follows to the services that fed the road."""
    net, controlled = prepared.network, prepared.junctions.controlled
    root_of, target = net.streams["root"][0], net.services["target"][0]
    source = root_of[prepared.junctions.stream_of]
    passed, roots = state.services["passed"], len(net.roots)
    weight = np.maximum(state.services["lost_s"] - passed * prepared.junctions.longer_s, 0) + passed
    # Those who began their trip on the road have met no movement to give theirs to.
    direct = np.maximum(entered - np.bincount(target, passed, roots), 0.0)
    weight /= np.maximum(np.bincount(target, weight, roots) + direct, _TINY)[target]
    delay_s, left_s = np.zeros(len(target)), np.bincount(root_of, rest_s, roots)
    for _ in range(1 if controlled.all() else _HOPS):
        handed_s = left_s[target] * weight
        delay_s += handed_s * controlled
        left_s = np.bincount(source, handed_s * ~controlled, roots)
    return delay_s
