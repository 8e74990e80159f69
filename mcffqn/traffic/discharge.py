"""Each movement's saturation flow, lost time and critical gap, from its geometry and its fleet."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcffqn.arrays import FloatArray, IntArray
from mcffqn.parameters.transient import TransientParameters
from mcffqn.scenario import Movement, Scenario
from mcffqn.traffic.curves import CURVE_POINTS, LANE, Drivers, discharge_curves
from mcffqn.traffic.flows import section_mixes
from mcffqn.traffic.mixes import Mixes, mean_accel_mps2, mixes_of

YELLOW_BRAKING_MPS2 = 3.0
"""Drivers brake at least this hard for yellow (SUMO's tls.yellow.min-decel)."""
_DAWDLING = 0.75
"""A Krauss driver reacts later by this much of his imperfection times the simulator's step.
Fitted to queues on a single lane in SUMO, at steps of 0.1 to 1 s."""
_USUAL_STEP_S = 0.5
"""`start_s` and `yellow_lag_s` are those of this step. In SUMO a signal acts a whole step early."""
_MEASURED = ("saturation_vps", "lost_s", "critical_gap_s")
_SHIFTS = ("extra_headway_s", "extra_lost_s", "extra_gap_s", "extra_travel_s", "extra_storage_m")


def yields(scenario: Scenario, movement: Movement) -> bool:
    """Whether a movement is never protected, so that its drivers always slow to look."""
    signal = scenario.signal_of.get(movement.id)
    if signal is None:
        return bool(movement.yields_to) or movement.sign != "none"
    return not any(movement.id in stage.protected for stage in signal.stages)


def early_s(scenario: Scenario) -> tuple[float, float]:
    """How early signals act: the whole seconds, and the rest beyond that at the usual step."""
    whole_s = scenario.step_s // 1
    return whole_s, scenario.step_s - whole_s - _USUAL_STEP_S


@dataclass(frozen=True)
class Turns:
    """What a site says of its movements, as arrays."""

    scenario: Scenario
    source: IntArray
    target: IntArray
    length_m: FloatArray
    speed_mps: FloatArray
    road_mps: FloatArray
    """The speed limit before it."""
    yields: NDArray[np.bool_]
    stops: NDArray[np.bool_]
    typed: FloatArray
    """[kind, movement]: saturation flow, lost time and critical gap; NaN where none is given."""

    @classmethod
    def of(cls, scenario: Scenario) -> "Turns":
        """Those of a scenario."""
        movements, index = scenario.movements, scenario.section_index
        source = np.array([index[m.source] for m in movements], dtype=np.int64)
        return cls(
            scenario,
            source,
            np.array([index[m.target] for m in movements], dtype=np.int64),
            np.array([m.length_m for m in movements], dtype=float),
            np.array([m.speed_mps for m in movements], dtype=float),
            np.array([s.speed_mps for s in scenario.sections], dtype=float)[source],
            np.array([yields(scenario, m) for m in movements], dtype=bool),
            np.array(
                [m.sign != "none" and m.id not in scenario.signal_of for m in movements], bool
            ),
            np.array([[getattr(m, name) for m in movements] for name in _MEASURED], dtype=float),
        )


class Discharge:
    """A site's movements under one set of parameters. Methods take movements and their mixes."""

    def __init__(self, turns: Turns, shares: FloatArray, p: TransientParameters) -> None:
        self.turns, self.p = turns, p
        self._drivers = [kind.driver for kind in turns.scenario.classes]
        self.mixes: Mixes = mixes_of(self._drivers, shares, p)
        measured = np.full_like(turns.typed, np.nan)
        shifts = np.zeros((len(_SHIFTS), len(turns.source)))
        for own in p.local:
            if (m := turns.scenario.movement_index.get(own.movement)) is not None:
                measured[:, m] = np.array([getattr(own, name) for name in _MEASURED], dtype=float)
                shifts[:, m] = [getattr(own, name) for name in _SHIFTS]
        self._measured = np.where(np.isnan(turns.typed), measured, turns.typed)
        shifts[:3] *= np.isnan(self._measured)
        self._extra_headway_s, self._extra_lost_s, self._extra_gap_s = shifts[:3]
        self.extra_travel_s, self.extra_storage_m = shifts[3:]

    @property
    def yellow_lag_s(self) -> float:
        """How much sooner than braking distances imply the flow stops at yellow."""
        return self.p.yellow_lag_s + early_s(self.turns.scenario)[1]

    def line_speed_mps(self, m: IntArray) -> FloatArray:
        """The speed at the stop line of a vehicle that nothing holds up."""
        turns = self.turns
        free_mps = np.minimum(turns.speed_mps[m], turns.road_mps[m])
        looking_mps = np.minimum(free_mps, self.p.look_speed_mps) * ~turns.stops[m]
        return np.where(turns.yields[m], looking_mps, free_mps)

    def critical_gap_s(self, m: IntArray, mix: IntArray) -> FloatArray:
        """A margin on the time to clear the junction from rest. Ours."""
        distance_m = self.turns.length_m[m] + self.mixes.spacing_m[mix]
        clearing_s = np.sqrt(2 * distance_m / self.mixes.accel_mps2[mix])
        own_s = self.p.gap_s + clearing_s + self._extra_gap_s[m]
        given_s = self._measured[2, m]
        return np.asarray(np.where(np.isnan(given_s), np.maximum(own_s, 0.0), given_s))

    def lanes(self, m: IntArray, mix: IntArray, tabulated: int = 0) -> tuple[Any, FloatArray]:
        """One lane's discharge when nothing crosses it: `LANE` records, and the first's curves."""
        turns, mixes, p = self.turns, self.mixes, self.p
        road_mps = np.maximum(turns.road_mps[m], turns.speed_mps[m])
        pace = 1 / road_mps + p.turn_loss * (1 / turns.speed_mps[m] - 1 / road_mps)
        top_mps = 1 / np.maximum(pace, 0.5 / road_mps)
        dawdle_mps = mixes.dawdle_mps2[mix] * turns.scenario.step_s
        lanes = np.zeros(len(m), LANE)
        lanes["spacing_m"], lanes["speed_spread"] = mixes.spacing_m[mix], mixes.speed_spread[mix]
        lanes["speed_mps"] = np.maximum(top_mps - dawdle_mps, top_mps / 2)
        lanes["braking_mps2"] = np.maximum(mixes.decel_mps2[mix], YELLOW_BRAKING_MPS2)
        follow_up_s = np.maximum(p.follow_up_s * turns.yields[m], self._stopping_s(m, mix, lanes))
        lanes["extra_s"] = np.maximum(follow_up_s + self._extra_headway_s[m], -1.0)
        lanes["extra_lost_s"] = self._extra_lost_s[m]
        lanes["field_vps"], lanes["field_s"] = self._measured[:2, m]
        curves = np.zeros((tabulated, 3, CURVE_POINTS))
        discharge_curves(self._pulling_away(), mixes.shares[mix], lanes, curves)
        return lanes, curves

    def _stopping_s(self, m: IntArray, mix: IntArray, lanes: Any) -> FloatArray:
        """At a stop sign each driver moves up from rest to rest, where he would have rolled on."""
        slowness = 1 / self.mixes.accel_mps2[mix] + 1 / self.mixes.decel_mps2[mix]
        moving_up_s = np.sqrt(2 * lanes["spacing_m"] * slowness)
        extra_s = moving_up_s - lanes["spacing_m"] / lanes["speed_mps"]
        return np.where(self.turns.stops[m], extra_s, -np.inf)

    def _pulling_away(self) -> Drivers:
        drivers, p, step_s = self._drivers, self.p, self.turns.scenario.step_s
        extra_s = {
            "idm": p.reaction_idm_s,
            "krauss": p.reaction_krauss_s,
            "cacc": p.reaction_cacc_s,
        }
        imperfection = np.array([d.imperfection * (d.model == "krauss") for d in drivers])
        accel = np.array([mean_accel_mps2(d) for d in drivers], dtype=float)
        connected = np.array([d.model == "cacc" for d in drivers])
        use = np.where(connected, p.quick_acceleration_use, p.acceleration_use)
        reaction_s = np.array([d.headway_s + extra_s[d.model] for d in drivers])
        return Drivers(
            accel_mps2=accel,
            sluggishness=1 / np.sqrt(accel * use),
            reaction_s=reaction_s + _DAWDLING * imperfection * step_s,
            erratic=imperfection**2 / 2,
            kind=np.array([drivers.index(d) for d in drivers], dtype=float),
            levels=np.array(sorted(set(accel), reverse=True)),
            start_s=float(p.start_s - early_s(self.turns.scenario)[1]),
            yellow_lag_s=float(self.yellow_lag_s),
            catching_up=float(p.catching_up),
        )


def _whole_site(scenario: Scenario, p: TransientParameters) -> tuple[Discharge, IntArray, IntArray]:
    turns = Turns.of(scenario)
    discharge = Discharge(turns, section_mixes(scenario, (0,))[:, 0], p)
    return discharge, np.arange(len(turns.source)), turns.source


def _by_id(scenario: Scenario, values: FloatArray) -> dict[str, float]:
    return dict(zip(scenario.movement_index, values.tolist(), strict=True))


def saturation_flows_vps(scenario: Scenario, parameters: TransientParameters) -> dict[str, float]:
    """Each movement's saturation flow in one lane, when nothing crosses it."""
    discharge, *every = _whole_site(scenario, parameters)
    return _by_id(scenario, discharge.lanes(every[0], every[1])[0]["saturation_vps"])


def lost_time_s(scenario: Scenario, parameters: TransientParameters) -> dict[str, float]:
    """Each movement's displayed green less its effective green."""
    discharge, *every = _whole_site(scenario, parameters)
    return _by_id(scenario, discharge.lanes(every[0], every[1])[0]["lost_s"])


def critical_gaps_s(scenario: Scenario, parameters: TransientParameters) -> dict[str, float]:
    """The shortest gap that each movement's drivers take when they give way."""
    discharge, *every = _whole_site(scenario, parameters)
    return _by_id(scenario, discharge.critical_gap_s(*every))
