"""Which movements get values of their own, and where the effect of each is looked for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.fitting.evidence import TOLERATED, Trajectories
from calibration.fitting.unknowns import Unknown
from mcffqn.arrays import FloatArray
from mcffqn.parameters.local import NONE, shifts, with_local
from mcffqn.parameters.sets import Parameters
from mcffqn.scenario import Movement, Scenario
from mcffqn.traffic.flows import mean_shares

_SHIFTS = {
    "extra_headway_s": ("saturation_vps", 0.3, -0.9, 4.0),
    "extra_gap_s": ("critical_gap_s", 1.5, -5.0, 10.0),
    "extra_lost_s": ("lost_s", 1.0, -4.0, 8.0),
}
"""Ours: the field that overrides each, its usual spread between movements, and its bounds."""
_TRAVEL_S, _TRAVEL_SHARE = 0.5, 0.1
"""The usual spread of a section's travel time: this, and this share of it."""
_STORAGE_M, _STORAGE_SHARE = 4.0, 0.15
"""Likewise of its usable length."""
_OFTEN_FULL = 0.1
"""A section that holds less than this share of its storage on average keeps its length."""
_NUDGE = 0.15
"""Of the usual spread."""
_WORTH_VEH = 0.1
"""A shift by its usual spread must take this many vehicles off the error of a batch of runs."""
_NEGLIGIBLE = 0.002
"""A movement or section with less than this share of the delay or the vehicles keeps its values."""
_BOTTLENECKS = 4
"""The shifts that matter most have their effect looked for everywhere."""


def worth(evidence: Sequence[Trajectories]) -> float:
    """What one standard error of a local value costs, in the units of the evidence's loss."""
    return 2 * _WORTH_VEH / (TOLERATED * evidence[0].vehicles)


def mean_delay_shares(evidence: Sequence[Trajectories]) -> FloatArray:
    """Each movement's share of all delay, over the conditions."""
    shares = [e.movement_delay_s / max(e.movement_delay_s.sum(), 1e-9) for e in evidence]
    return np.asarray(np.average(shares, axis=0, weights=[e.importance for e in evidence]))


def local_unknowns(
    scenario: Scenario, start: Parameters, delay_s: FloatArray, vehicles: FloatArray, cost: float
) -> list[Unknown]:
    """The shifts that are worth fitting, the most important first.

    Args:
        scenario: The site.
        start: Parameters that hold the shifts so far.
        delay_s: Each movement's total delay.
        vehicles: Each section's mean count.
        cost: Of moving a shift by its usual spread.
    """
    scenario = with_local(scenario, start.transient.local)
    local, reach = shifts(start.transient.local), approaches(scenario)
    ranked = []
    for name in scenario.controlled:
        movement = scenario.movement(name)
        share = delay_s[scenario.movement_index[name]] / max(float(delay_s.sum()), 1e-9)
        for field, importance in _acting(scenario, movement) if share > _NEGLIGIBLE else ():
            typed, spread, low, high = _SHIFTS[field]
            if getattr(movement, typed) is None:
                value = float(np.clip(getattr(local.get(name, NONE), field), low, high))
                unknown = Unknown(field, value, low, high, _NUDGE * spread, cost / spread**2)
                ranked.append((share * importance, unknown, name, reach[movement.source]))
    ranked.sort(key=lambda row: -row[0])
    found = [
        replace(
            unknown,
            movements=(name,),
            sections=sections if k >= _BOTTLENECKS else None,
            importance=importance,
        )
        for k, (importance, unknown, name, sections) in enumerate(ranked)
    ]
    return [
        *_travel(scenario, start, vehicles, cost),
        *_storage(scenario, start, vehicles, cost),
        *found,
    ]


def _acting(scenario: Scenario, movement: Movement) -> list[tuple[str, float]]:
    """The shifts that bear on a movement, and how much against each other."""
    signal = scenario.signal_of.get(movement.id)
    if signal is None:
        return [("extra_gap_s", 1.0), ("extra_headway_s", 0.3)]
    found = [("extra_headway_s", 1.0), ("extra_lost_s", 0.5)]
    return [*found, ("extra_gap_s", 1.0)] if waits_for_gaps(scenario, movement) else found


def waits_for_gaps(scenario: Scenario, movement: Movement) -> bool:
    """Whether a movement ever gives way."""
    signal = scenario.signal_of.get(movement.id)
    if signal is None:
        return bool(movement.yields_to)
    permitted = {*signal.always_permitted, *signal.on_red}
    permitted.update(name for stage in signal.stages for name in stage.permitted)
    return movement.id in permitted and bool(movement.conflicts or movement.yields_to)


def _travel(
    scenario: Scenario, start: Parameters, vehicles: FloatArray, cost: float
) -> list[Unknown]:
    """One shift of travel time for each section that holds enough traffic to tell."""
    local, found = shifts(start.transient.local), []
    for i, section in enumerate(scenario.sections):
        names = tuple(movement.id for movement in scenario.leaving[section.id])
        if names and vehicles[i] > _NEGLIGIBLE * min(float(vehicles.sum()), 50.0):
            free_s = section.length_m / section.speed_mps
            spread = _TRAVEL_S + _TRAVEL_SHARE * free_s
            low, high = -min(free_s / 2, 30.0), min(5 * spread, 30.0)
            value = float(np.clip(local.get(names[0], NONE).extra_travel_s, low, high))
            nudge, stiffness = min(_NUDGE * spread, 1.0), cost / spread**2
            found.append(
                Unknown(
                    "extra_travel_s",
                    value,
                    low,
                    high,
                    nudge,
                    stiffness,
                    None,
                    names,
                    frozenset({i}),
                )
            )
    return found


def _storage(
    scenario: Scenario, start: Parameters, vehicles: FloatArray, cost: float
) -> list[Unknown]:
    """One shift of usable length for each section that is often full."""
    local, index, found = shifts(start.transient.local), scenario.section_index, []
    before: dict[str, set[int]] = {section.id: set() for section in scenario.sections}
    for movement in scenario.movements:
        before[movement.target].add(index[movement.source])
    for i, section in enumerate(scenario.sections):
        names = tuple(movement.id for movement in scenario.leaving[section.id])
        room = section.lanes * (section.length_m + _STORAGE_M) / scenario.spacing_m
        if names and vehicles[i] > _OFTEN_FULL * room:
            spread = _STORAGE_M + _STORAGE_SHARE * section.length_m
            low, high = -min(0.7 * section.length_m, 500.0), min(2 * spread, 500.0)
            value = float(np.clip(local.get(names[0], NONE).extra_storage_m, low, high))
            shift = Unknown("extra_storage_m", value, low, high, _NUDGE * spread, cost / spread**2)
            sections = frozenset({i, *before[section.id]})
            found.append(replace(shift, movements=names, sections=sections))
    return found


def approaches(scenario: Scenario) -> dict[str, frozenset[int]]:
    """By section: all the sections whose main stream queues for the same road's stop line."""
    shares = dict(zip(scenario.movement_index, mean_shares(scenario), strict=True))
    controlled, roads = set(scenario.controlled), {}
    for section in scenario.sections:
        name, seen = section.id, set()
        while scenario.leaving[name] and name not in seen:
            seen.add(name)
            main = max(scenario.leaving[name], key=lambda movement: shares[movement.id])
            if main.id in controlled:
                break
            name = main.target
        roads[section.id] = scenario.section(name).road
    members: dict[str, set[int]] = {}
    for name, road in roads.items():
        members.setdefault(road, set()).add(scenario.section_index[name])
    return {name: frozenset(members[road]) for name, road in roads.items()}
