"""Fitting single movements' values, on data that the model made from known ones."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcffqn
from calibration.fitting.calibrating import fit_site
from calibration.fitting.design import conditions
from calibration.fitting.evidence import Trajectories
from calibration.fitting.fit import fit
from calibration.fitting.lanes import Discharge, lane_table
from calibration.fitting.recalibrating import recalibrate
from calibration.fitting.shifts import local_unknowns, mean_delay_shares, worth
from calibration.fitting.survey import Tally
from calibration.fitting.unknowns import Unknown, groups, with_own
from mcffqn.parameters.local import shifts
from mcffqn.parameters.sets import Parameters
from sumo_bridge.running.ensemble import ensemble
from sumo_bridge.running.runner import Workers
from sumo_runs import short

TEE = short(duration_s=420)
TRUTH = {
    "south_left": {"extra_headway_s": 0.4},
    "west_through": {"extra_lost_s": 1.5},
    "east_left": {"extra_gap_s": 2.0},
}


def made_by_the_model(site, importance):
    truth = with_own(Parameters(), TRUTH)
    scenarios = [site, *(c.scenario for c in islice(conditions(site), 3))]
    return [Trajectories(mcffqn.solve(s, parameters=truth), importance) for s in scenarios]


def shifted(evidence):
    first, start = evidence[0], Parameters()
    shares, cost = mean_delay_shares(evidence), worth(evidence)
    local = local_unknowns(first.scenario, start, shares, first.section_vehicles, cost)
    return fit(evidence, "transient", start, pull=0, names=(), local=local).parameters


def rows(site, parameters):
    return {row.movement: row for row in lane_table(site, parameters, {})}


def together(evidence):
    return fit_site(evidence, "transient", Parameters()).parameters


@pytest.mark.parametrize("fitted_by", [shifted, together])
def test_lane_groups_values_are_recovered_from_the_models_own_data(fitted_by):
    """With the site-wide parameters held, and with all of them free as well."""
    found = fitted_by(made_by_the_model(TEE, 100))
    fitted, true = rows(TEE, found), rows(TEE, with_own(Parameters(), TRUTH))
    for name in ("south_left", "south_right", "west_through"):
        assert fitted[name].saturation_vph == pytest.approx(true[name].saturation_vph, rel=0.02)
        assert fitted[name].lost_s == pytest.approx(true[name].lost_s, abs=0.3)
    gap_s = true["east_left"].critical_gap_s
    assert fitted["east_left"].critical_gap_s == pytest.approx(gap_s, abs=0.3)


def test_a_typed_value_wins_over_the_runs():
    evidence = made_by_the_model(TEE, 1)[:1]
    typed = {"saturation_vps": 0.5, "lost_s": 2.5}
    movements = (replace(m, **typed) if m.id == "south_left" else m for m in TEE.movements)
    evidence[0].scenario = site = replace(TEE, movements=tuple(movements))
    row = rows(site, shifted(evidence))["south_left"]
    assert (row.saturation_vph, row.lost_s) == pytest.approx((1800, 2.5))
    assert row.given == "flow, lost time"


def test_a_survey_moves_a_headway_further_the_more_queues_it_saw():
    own_s = 3600 / rows(TEE, Parameters())["south_left"].saturation_vph
    ones = np.ones(len(TEE.movements)), np.zeros(len(TEE.sections))

    def moved_s(queues):
        seen = {"south_left": Tally([own_s + 0.4 + 0.7 * (-1) ** n for n in range(queues)])}
        local = local_unknowns(TEE, Parameters(), *ones, cost=1.0)
        evidence = [Discharge(TEE, seen, 1.0)]
        found = fit(evidence, "transient", Parameters(), pull=0, names=(), local=local)
        return shifts(found.parameters.transient.local)["south_left"].extra_headway_s

    # The posterior mean for a prior spread of 0.3 s, and an error of sqrt(0.7² / n + 0.1²).
    assert moved_s(6) == pytest.approx(0.4 * 0.09 / (0.09 + 0.49 / 6 + 0.01), abs=0.03)
    assert moved_s(400) == pytest.approx(0.4 * 0.09 / (0.09 + 0.49 / 400 + 0.01), abs=0.03)


def test_recalibrating_undoes_a_wrong_value_from_a_few_runs():
    site = TEE.with_scale(2)
    sumo = ensemble(site, range(1, 4), Workers(1, progress=False))
    wrong = with_own(Parameters(), {"south_left": {"extra_headway_s": 1.0}})
    before, after = (
        abs(mcffqn.solve(site, parameters=p).delay_s - sumo.mean.delay_s)
        for p in (wrong, recalibrate(wrong, [sumo]))
    )
    assert after < before / 2


@given(st.lists(st.none() | st.frozensets(st.integers(0, 9), min_size=1)), st.integers(0, 6))
def test_unknowns_that_are_nudged_together_share_no_section(places, most):
    found = groups(
        [Unknown("x", 0, -1, 1, 0.1, 1, sections=own, importance=1) for own in places], most
    )
    members = [j for group in found for j in group]
    assert len(found) <= most and len(members) == len(set(members))
    assert len(members) == len(places) or len(found) == most
    for group in (group for group in found if len(group) > 1):
        sections = [section for j in group for section in places[j]]
        assert len(sections) == len(set(sections))
