"""How many vehicles enter the network slowly.

A vehicle enters at the mean speed of those in its lane, as it does in the simulator. So once a
queue stands on the first section, newcomers have to get up to speed before they brake for it.
"""

import math

import numpy as np

from mcffqn.arrays import FloatArray
from mcffqn.compiling import kernel
from mcffqn.indicators.factors import Factors
from mcffqn.indicators.manoeuvres import SPEEDS
from mcffqn.scenario import Scenario
from mcffqn.scenario.outcome import LaneGroup, Outcome
from mcffqn.traffic.keeping import for_every_plan

_EVERY_S = 15
"""Queues are looked at about this often, at times that drift through any cycle."""


def slow_entries(result: Outcome, site: Factors) -> FloatArray:
    """Vehicles by [entry, the speed that they enter at or reach, share of the limit]."""
    found = np.zeros((len(result.scenario.entries), 2, SPEEDS))
    if queues := result.sampled_queues:
        roads = _first_roads(result.scenario, queues.groups)
        _count(
            found, queues.arrivals, queues.mean, queues.variance, queues.step_s, queues.spacing_m,
            roads, site.there_and_back_mps2,
        )  # fmt: skip
    return found


@for_every_plan
def _first_roads(scenario: Scenario, groups: tuple[LaneGroup, ...]) -> FloatArray:
    """Rows of group, entry, lanes, the first section's length and limit, and the length beyond."""
    entry_of, rows = {entry.section: e for e, entry in enumerate(scenario.entries)}, []
    for g, group in enumerate(groups):
        if (e := entry_of.get(group.path[0])) is not None:
            first, *rest = map(scenario.section, group.path)
            beyond_m = sum(section.length_m for section in rest)
            rows.append((g, e, len(group.lanes), first.length_m, first.speed_mps, beyond_m))
    return np.array(rows, dtype=float).reshape(-1, 6)


@kernel
def _count(
    found: FloatArray,
    arrivals: FloatArray,
    mean: FloatArray,
    variance: FloatArray,
    step_s: int,
    spacings_m: FloatArray,
    roads: FloatArray,
    there_and_back_mps2: FloatArray,
) -> None:
    """Add each lane group's vehicles, for a queue one standard deviation short and one long."""
    every = _EVERY_S // step_s
    for road in roads:
        g, e, lanes, length_m, limit_mps = int(road[0]), int(road[1]), road[2], road[3], road[4]
        spacing_m = spacings_m[g]
        for look in range(len(mean) // every):
            t = look * every + look * 2 % every
            for deviations in (-1.0, 1.0):
                queue = mean[t, g] + deviations * math.sqrt(max(variance[t, g], 0.0))
                # A newcomer takes the lane with the shortest queue.
                standing = (queue - (lanes - 1) / 2) / lanes - road[5] / spacing_m
                if standing <= 0:
                    continue
                free_m = max(length_m - standing * spacing_m, 0.0)
                moving = arrivals[t, g] / lanes * free_m / limit_mps
                entered = moving / (moving + standing)
                entered += (1 - entered) * max(1 - standing, 0.0)
                reached = math.sqrt(entered**2 + 2 * there_and_back_mps2[e] * free_m / limit_mps**2)
                vehicles = arrivals[t, g] * every * step_s / 2
                found[e, 0, int(entered * (SPEEDS - 1) + 0.5)] += vehicles
                found[e, 1, int(min(reached, 1.0) * (SPEEDS - 1) + 0.5)] += vehicles
