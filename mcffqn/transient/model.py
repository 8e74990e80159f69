"""Solving a scenario with the transient model."""

import numpy as np

from mcffqn.arrays import FloatArray
from mcffqn.result import Queues, Result
from mcffqn.scenario import Scenario
from mcffqn.transient.classes import split
from mcffqn.transient.greens import aspect_spans
from mcffqn.transient.parameters import TransientParameters
from mcffqn.transient.prepared import Prepared, prepare
from mcffqn.transient.records import History, State
from mcffqn.transient.stepping import run

_KEPT = ("arrivals", "departures", "capacity", "mean", "variance", "busy", "blocked")


def solve(scenario: Scenario, parameters: TransientParameters) -> Result:
    """Step the whole network through the period."""
    prepared = prepare(scenario, parameters)
    net, state = prepared.network, prepared.state()
    past, trace, shown = prepared.workspace()
    run(net, state, past, trace, *aspect_spans(scenario), shown)
    exited, stream_mix = split(prepared.fleet, net, trace)
    stream_delay_s, unfinished = _stream_delays_s(prepared, state, past)
    movement_delay_s, movement_vehicles = _by_movement(prepared, state, stream_delay_s, unfinished)
    mixes = [prepared.roads.mixes[group.section][-1] for group in prepared.junctions.groups]
    return Result(
        scenario=scenario,
        source="transient",
        counts=trace.class_counts,
        waiting=trace.class_waiting,
        passed=trace.passed,
        exited=exited,
        movement_delay_s=movement_delay_s,
        movement_vehicles=movement_vehicles,
        class_delay_s=stream_delay_s @ stream_mix,
        class_vehicles=prepared.fleet.vehicles,
        storage=prepared.roads.storage,
        queues=Queues(
            tuple(prepared.junctions.groups),
            **dict(zip(_KEPT, trace.queues, strict=True)),
            spacing_m=np.array([mix.spacing_m for mix in mixes]),
            wave_mps=np.array([mix.wave_mps for mix in mixes]),
        ),
    )


def _final(prepared: Prepared, ring: FloatArray) -> FloatArray:
    return ring[:, prepared.roads.scenario.duration_s % prepared.ring_length]


def _stream_delays_s(
    prepared: Prepared, state: State, past: History
) -> tuple[FloatArray, FloatArray]:
    """Each stream's time spent less the free-flow time of the way covered; those still in it."""
    net = prepared.network
    streams, services = net.streams[0], net.services[0]
    through = _final(prepared, past.through)
    moved = through - prepared.roads.start_through
    # A vehicle that is in a cell at the start or the end has covered half of it, on average.
    covered_s = prepared.roads.free_s[:-1] * (moved[:-1] + moved[1:]) / 2
    delay_s = state.streams["time_s"] - np.bincount(net.gates["stream"][:-1], covered_s)
    longer_s = state.services["passed"] * prepared.junctions.longer_s
    by_root = state.roots["outside_s"] - np.bincount(services["target"], longer_s, len(net.roots))
    entered = _final(prepared, past.entered) + 1e-12
    share = entered / np.bincount(streams["root"], entered)[streams["root"]]
    delay_s += by_root[streams["root"]] * share
    return np.maximum(delay_s, 0.0), np.maximum(entered - through[streams["last_gate"]] - 1e-12, 0)


def _by_movement(
    prepared: Prepared, state: State, stream_delay_s: FloatArray, unfinished: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Delay and vehicles by controlled movement.

    A movement has the delay of its own stream. Where no signal or yield follows, the time lost
    regaining speed and beyond goes back to the movements that fed the road.
    """
    net, controlled = prepared.network, prepared.junctions.controlled
    services, root_of = net.services[-1], net.streams["root"][0]
    stream_of = net.queues["stream"][0][services["queue"]]
    vehicles = state.services["passed"] + unfinished[stream_of] * services["share"]
    part = vehicles / np.maximum(np.bincount(stream_of, vehicles, len(root_of))[stream_of], 1e-300)
    delay_s = stream_delay_s[stream_of] * part * controlled
    unclaimed_s = stream_delay_s - np.bincount(stream_of, delay_s, len(root_of))
    left_s = np.bincount(root_of, np.maximum(unclaimed_s, 0.0), len(net.roots))
    target = services["target"]
    lost_s = state.services["lost_s"] - state.services["passed"] * prepared.junctions.longer_s
    weight = np.maximum(lost_s, 0) + state.services["passed"]
    weight /= np.maximum(np.bincount(target, weight, len(net.roots))[target], 1e-300)
    for _ in range(1 if controlled.all() else 6):
        handed_s = left_s[target] * weight
        delay_s += handed_s * controlled
        left_s = np.bincount(root_of[stream_of], handed_s * ~controlled, len(net.roots))
    movements, count = services["movement"][controlled], len(prepared.roads.scenario.movements)
    return (
        np.bincount(movements, delay_s[controlled], count).astype(float),
        np.bincount(movements, vehicles[controlled], count).astype(float),
    )
