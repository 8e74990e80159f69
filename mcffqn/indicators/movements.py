"""Capacity, delay and queue of every controlled movement, as arrays."""

from dataclasses import dataclass

import numpy as np

from mcffqn.arrays import FloatArray, IntArray
from mcffqn.indicators import hcm
from mcffqn.indicators.reach import reaches
from mcffqn.indicators.roster import LaneUse, Roster, lane_use_of, roster_of
from mcffqn.indicators.signals import Greens, movement_greens, passage_times_s
from mcffqn.parameters.transient import TransientParameters
from mcffqn.scenario import Scenario
from mcffqn.scenario.outcome import Outcome, Queues
from mcffqn.traffic.discharge import lost_time_s
from mcffqn.traffic.keeping import for_every_plan

NO_VEHICLES = 1e-6
"""Fewer are the model's rounding, and have no delay."""
NO_CAPACITY_VPH = 1e-3
"""Less is the model's rounding too, and gives no v/c."""


@dataclass(frozen=True)
class Measures:
    """By row of the roster, unless a field says otherwise. NaN is not defined."""

    roster: Roster
    lane_use: LaneUse
    capacity_vph: FloatArray
    vc: FloatArray
    delay_s: FloatArray
    worst_group: IntArray
    """The lane group in which the movement's queue is longest."""
    group_capacity_vph: FloatArray
    group_queues: FloatArray
    """95th-percentile length, storage and spillback, by [measure, group]. A last group is empty."""
    lanes_vph: FloatArray
    """The capacity of all lanes that the movement uses."""
    greens: Greens
    k: FloatArray
    """The HCM's incremental delay factor."""

    def formula_delay_s(self, vc: FloatArray, period_s: float) -> FloatArray:
        """The HCM's d1 + d2 at these capacities, for any v/c by [..., row]."""
        cycle_s, green_s = self.greens
        capacity_vph = np.maximum(self.lanes_vph, NO_CAPACITY_VPH)
        d1 = hcm.uniform_delay_s(cycle_s=cycle_s, green_s=green_s, vc=vc)
        return d1 + hcm.incremental_delay_s(
            capacity_vph=capacity_vph, vc=vc, period_s=period_s, k=self.k
        )

    def columns(self, period_s: float) -> dict[str, FloatArray]:
        """The numbers of the movement table."""
        queue95_m, storage_m, spillback = self.group_queues[:, self.worst_group]
        checked = self.roster.signalised & ~np.isnan(self.delay_s)
        return {
            "volume_vph": self.roster.volume_vph,
            "capacity_vph": self.capacity_vph,
            "vc": self.vc,
            "delay_s": self.delay_s,
            "queue95_m": queue95_m,
            "storage_m": storage_m,
            "spillback": spillback,
            "hcm_delay_s": np.where(checked, self.formula_delay_s(self.vc, period_s), np.nan),
        }


def measure(result: Outcome, queues: Queues, parameters: TransientParameters) -> Measures:
    """A result's movements, given its queues and the parameters behind their capacities."""
    scenario = result.scenario
    roster, use = roster_of(scenario), lane_use_of(scenario, queues.groups)
    rows = len(roster.ids)
    offered_vph = queues.capacity_vps * 3600
    lanes_vph = np.bincount(use.rows, offered_vph[use.groups], rows).astype(float)
    # Movements that share lanes share their capacity as they do their traffic.
    own_vph = np.bincount(use.rows, offered_vph[use.groups] * use.shares, rows)
    capacity_vph = np.where(own_vph > 0, own_vph, lanes_vph)
    vc = roster.volume_vph / np.where(capacity_vph > NO_CAPACITY_VPH, capacity_vph, np.nan)

    vehicles = result.movement_vehicles[roster.movements]
    delay_s = np.maximum(result.movement_delay_s[roster.movements], 0.0)
    delay_s /= np.where(vehicles > NO_VEHICLES, vehicles, np.nan)

    group_queues = np.zeros((3, len(queues.groups) + 1))
    found = reaches(result, queues)
    group_queues[:, :-1] = found.percentile95_m, found.storage_m, found.spillback
    worst_group = np.full(rows, -1)
    rising = group_queues[0, use.groups].argsort(kind="stable")
    worst_group[use.rows[rising]] = use.groups[rising]

    lost_s = _lost_times_s(scenario, parameters)
    greens = movement_greens(result, lost_s)
    k = np.where(roster.signalised, hcm.PRETIMED_K, hcm.GIVE_WAY_K)
    if result.actuated:
        longest_s = movement_greens(result, lost_s, at_most=True).effective_s
        passage_s = passage_times_s(scenario)
        available_vc = vc * greens.effective_s / np.maximum(longest_s, 1e-9)
        actuated = hcm.actuated_k(passage_s=passage_s, available_vc=available_vc)
        k = np.where(np.isnan(passage_s), k, actuated)
    return Measures(
        roster=roster,
        lane_use=use,
        capacity_vph=capacity_vph,
        vc=vc,
        delay_s=delay_s,
        worst_group=worst_group,
        group_capacity_vph=offered_vph,
        group_queues=group_queues,
        lanes_vph=lanes_vph,
        greens=greens,
        k=k,
    )


@for_every_plan
def _lost_times_s(scenario: Scenario, parameters: TransientParameters) -> FloatArray:
    lost_s = lost_time_s(scenario, parameters)
    return np.array([lost_s.get(name, 0.0) for name in scenario.controlled], dtype=float)
