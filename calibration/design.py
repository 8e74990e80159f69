"""Choosing the SUMO runs to calibrate on: plans, demand levels and fleet shares."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy.stats import qmc

from mcffqn.arrays import FloatArray
from mcffqn.flows import movement_flows_vps
from mcffqn.scenario import Scenario
from mcffqn.signals import Signal, Timing
from sumo_bridge.arrivals import BATCH, FIRST_BALANCED_SEED

PERIOD_S = 1800
"""Many short runs teach more than a few long ones; this is long enough to fill an approach."""
HELD_OUT_EVERY = 4
_LOWEST_SCALE = 0.5
_TYPICAL_SATURATION_VPS = 1400 / 3600


@dataclass(frozen=True)
class Condition:
    """One point of the design, and the seeds that it runs on."""

    scenario: Scenario
    scale: float
    seeds: range
    held_out: bool


def conditions(site: Scenario) -> Iterator[Condition]:
    """An endless design that fills the space evenly, wherever it is cut off."""
    stages = sum(len(signal.stages) for signal in site.signals)
    points = qmc.Halton(3 + stages + len(site.signals), seed=0)
    base = replace(site, duration_s=min(site.duration_s, PERIOD_S), surges=(), closures=())
    highest = highest_scale(site)
    mixed = len({kind.connected for kind in site.classes}) == 2
    for number in count():
        point = points.random(1)[0]
        scale = round(_LOWEST_SCALE * (highest / _LOWEST_SCALE) ** float(point[0]), 2)
        scenario = base.with_scale(scale)
        # A site that has no connected cars yet is mostly wanted as it is.
        if mixed and (site.connected_share > 0 or number % 4 == 1):
            # Reaching past both ends gives fleets of one kind, which discharge like clockwork.
            scenario = scenario.with_share(round(float(np.clip(1.2 * point[1] - 0.1, 0, 1)), 2))
        plan, rest = {}, point[3:]
        for signal in site.signals:
            own, rest = rest[: len(signal.stages) + 1], rest[len(signal.stages) + 1 :]
            plan[signal.id] = _timing(signal, own, float(point[2]), anywhere=number % 3 == 2)
        first = FIRST_BALANCED_SEED + number * BATCH
        held_out = number % HELD_OUT_EVERY == HELD_OUT_EVERY - 1
        yield Condition(scenario.with_plan(plan), scale, range(first, first + BATCH), held_out)


def highest_scale(site: Scenario) -> float:
    """A demand multiplier at which the busiest signal is well past its capacity."""
    flows = dict(zip(site.movement_index, movement_flows_vps(site), strict=True))

    def lane_flow(name: str) -> float:
        lanes = set(site.movement(name).lanes)
        sharing = [m for m in site.leaving[site.movement(name).source] if lanes & set(m.lanes)]
        return float(sum(flows[m.id] for m in sharing) / len({n for m in sharing for n in m.lanes}))

    critical = [
        sum(max(map(lane_flow, s.protected), default=0.0) for s in signal.stages if s.ring == 1)
        for signal in site.signals
    ]
    flow_ratio = max([*critical, 1e-6]) / _TYPICAL_SATURATION_VPS
    return round(float(np.clip(1.6 / flow_ratio, 1.3, 3.0)), 1)


def _timing(signal: Signal, point: FloatArray, stretch: float, *, anywhere: bool) -> Timing:
    """Greens anywhere within the limits, or the present ones stretched and shaken."""
    low = np.array([stage.min_green_s for stage in signal.stages])
    high = np.array([stage.max_green_s for stage in signal.stages])
    present = np.array(signal.timing.greens_s)
    if anywhere:
        greens = low + point[1:] * (np.minimum(high, 3.5 * present).clip(min=low) - low)
    else:
        greens = np.clip(present * 0.5 * 3.2**stretch * (0.75 + 0.5 * point[1:]), low, high)
    return Timing(tuple(np.rint(greens).tolist()), float(np.rint(point[0] * greens.sum())))
