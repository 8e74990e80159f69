"""Validating from Python: the table of errors, the verdict, and means over a cycle."""

from dataclasses import asdict, replace

import numpy as np
import pytest

import calibration
import mcffqn
from calibration.compare import Counts
from calibration.validating.cycles import moving_mean
from calibration.validating.verdict import judge, places
from sumo_runs import short


def test_errors_come_by_model_and_class_with_the_net_error():
    errors = calibration.validate(short(), seeds=3, jobs=1).errors
    assert list(errors.model) == ["transient"] * 3 + ["paper"] * 3
    assert list(errors.vehicles[:3]) == ["overall", "human", "connected"]
    net = np.sqrt((errors.relative_pct**2 - errors.noise_floor_pct**2).clip(lower=0))
    np.testing.assert_allclose(errors.net_pct, net)


@pytest.mark.parametrize(
    "given",
    [
        {"seeds": 0},
        {"seeds": 2.5},
        {"seeds": True},
        {"first_seed": -1},
        {"model": "x"},
        {"jobs": "2"},
    ],
)
def test_validate_refuses_a_bad_argument_by_name(given):
    with pytest.raises(mcffqn.InputError, match=next(iter(given))):
        calibration.validate(short(), **given)


def test_validate_refuses_a_name_for_a_scenario():
    with pytest.raises(mcffqn.InputError, match=r"mcffqn\.load"):
        calibration.validate("tee")


def verdict(factors, delay_s=30.0, runs=200):
    """For a model that has these multiples of SUMO's 4 vehicles in its first sections."""
    site = short("kunshan")
    sumo = np.full((100, len(site.sections)), 4.0)
    model = sumo.copy()
    model[:, : len(factors)] *= factors
    counts = Counts(model, sumo, sumo, runs)
    return judge(counts.error(), places(site, counts), (delay_s, 30.0), 0.5, runs), site


def test_close_model_is_fit_to_use():
    assert str(verdict([1.1, 0.9])[0]).startswith("Fit to use")


def test_places_that_are_off_are_named_worst_first():
    found, site = verdict([1.05, 1.4, 0.3])
    assert found.grade == "use with care"
    assert [place.section for place in found.places] == [site.sections[i].id for i in (2, 1)]
    assert site.sections[2].id in str(found)


def test_wrong_counts_or_wrong_delay_are_not_to_be_trusted():
    assert verdict([2.0] * 10)[0].grade == verdict([], delay_s=45.0)[0].grade == "do not trust"


def test_a_few_runs_cannot_pass_a_model():
    assert verdict([], runs=3)[0].grade == "use with care"
    assert verdict([], delay_s=60.0, runs=3)[0].grade == "do not trust"


def test_a_mean_over_the_cycle_takes_the_cycle_out():
    counts = 5 + 4 * np.sin(2 * np.pi * np.arange(600) / 60)[:, None]
    np.testing.assert_allclose(moving_mean(counts, 60)[30:-30], 5)


def test_a_free_running_signal_is_compared_over_its_cycle():
    found = calibration.validate(short("eight-phase", 300), seeds=2, model="transient", jobs=1)
    ran = found.signals()["sumo"]["main"]
    assert ran["control"] == "actuated" and found.averaged_over_s == round(ran["cycle_s"])
    compared = found.counts()["overall"]
    assert np.abs(np.diff(compared.sumo, axis=0)).max() < 0.5
    assert compared.variance.sum() < found.sumo.total_variance.sum() / 2


@pytest.mark.parametrize("site", ["tee", "eight-phase"])
def test_figures_without_lock_ups_are_those_of_the_other_runs(site):
    scenario = short(site, 300)
    every, rest = (calibration.validate(scenario, n, model="transient", jobs=1) for n in (3, 2))
    assert every.flowing is None
    flowing = replace(every, sumo=replace(every.sumo, gridlocked=(3,))).flowing
    # Counts are averaged over the cycle of all the runs, so that the two errors can be compared.
    vars(rest)["averaged_over_s"] = every.averaged_over_s
    assert flowing == pytest.approx(asdict(rest.error) | {"delay_s": rest.sumo.mean.delay_s})
