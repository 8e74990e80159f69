"""The peak 15 minutes, for which the HCM gives a junction's level of service."""

from dataclasses import dataclass

import numpy as np

from mcffqn.arrays import FloatArray
from mcffqn.indicators.hcm import PEAK_S
from mcffqn.indicators.movements import Measures
from mcffqn.indicators.roster import roster_of
from mcffqn.scenario import Scenario
from mcffqn.scenario.profiles import Profile
from mcffqn.traffic.flows import period_demand_vps, spread
from mcffqn.traffic.keeping import for_every_plan


@dataclass(frozen=True)
class Peak:
    """By row of the movement table; NaN at a junction that has no PHF."""

    flow_ratio: FloatArray
    """The flow rate over that of the whole period: 1 / PHF."""
    delay_s: FloatArray


def peak_of(scenario: Scenario, measures: Measures) -> Peak:
    """Each movement in the peak 15 minutes.

    The flow rate is the HCM's: the volume over the PHF. The delay is by our rule: the model's own,
    plus what the HCM's d1 + d2 gains between the demand that the model had and 15 minutes at that
    rate. So it keeps the model's progression and blocking, and is never below the period's.
    """
    ratio, quarters = _flow_ratios(scenario)
    vc = np.nan_to_num(measures.vc)
    if quarters is None:
        usual_s = measures.formula_delay_s(vc, scenario.duration_s)
    else:
        each_s = measures.formula_delay_s(vc * quarters, PEAK_S)
        usual_s = (each_s * quarters).sum(axis=0) / np.maximum(quarters.sum(axis=0), 1e-9)
    gain_s = measures.formula_delay_s(vc * ratio, PEAK_S) - usual_s
    return Peak(ratio, measures.delay_s + np.maximum(gain_s, 0.0))


@for_every_plan
def _flow_ratios(scenario: Scenario) -> tuple[FloatArray, FloatArray | None]:
    """In the peak by row, and by [quarter of an hour, row] if the demand was counted so."""
    roster = roster_of(scenario)
    phf = np.array([scenario.movement(name).phf for name in roster.ids], dtype=float)
    _, junction = np.unique(np.array(roster.junctions, dtype=str), return_inverse=True)
    # Where some of a junction's movements have a PHF, the others' demand is taken as even.
    even = np.where(np.bincount(junction, ~np.isnan(phf))[junction] > 0, 1.0, np.nan)
    return np.where(np.isnan(phf), even, 1 / phf), _quarters(scenario)


def _quarters(scenario: Scenario) -> FloatArray | None:
    roster, whole = roster_of(scenario), scenario.duration_s // PEAK_S
    if whole < 2 or not roster.ids or not any(_counted(e.rate_vps) for e in scenario.entries):
        return None
    starts_s = tuple(range(0, scenario.duration_s, PEAK_S))
    sections_vph = 3600 * spread(scenario, period_demand_vps(scenario, starts_s).sum(axis=2))
    flows_vph = np.empty((whole, len(roster.ids)))
    for row, movement in enumerate(map(scenario.movement, roster.ids)):
        flows_vph[:, row] = sections_vph[scenario.section_index[movement.source], :whole]
        flows_vph[:, row] *= _by_quarter(movement.share, whole)
    used = roster.volume_vph > 1e-9
    return np.where(used, flows_vph / np.where(used, roster.volume_vph, 1.0), 1.0)


def _counted(rate_vps: Profile) -> bool:
    return rate_vps.interval_s <= PEAK_S and not rate_vps.constant


def _by_quarter(share: Profile, quarters: int) -> FloatArray | float:
    if share.constant:
        return share.values[0]
    return np.asarray(share.per_second(quarters * PEAK_S).reshape(quarters, PEAK_S).mean(axis=1))
