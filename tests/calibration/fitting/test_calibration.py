"""Fitting, the design of runs, parameter files and the calibrate command."""

import tomllib
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import calibration
import mcffqn
from calibration.fitting.design import Costs, conditions, design, nearby_timing, present_condition
from calibration.fitting.evidence import Trajectories
from calibration.fitting.fit import fit
from commands import run, run_json
from mcffqn.files import bundled_folder
from mcffqn.parameters.quantity import quantities
from mcffqn.parameters.sets import Coverage, Parameters
from sumo_bridge.exporting.arrivals import BATCH
from sumo_bridge.running.runner import Workers
from sumo_runs import short


def made_by(model, truth, site="pockets", count=4):
    scenarios = [
        replace(c.scenario, duration_s=600) for c in islice(conditions(mcffqn.load(site)), count)
    ]
    return [Trajectories(mcffqn.solve(s, model, truth)) for s in scenarios]


def with_values(model, **values):
    start = Parameters()
    return replace(start, **{model: replace(getattr(start, model), **values)})


def test_transient_parameters_are_recovered_from_the_models_own_data():
    known = {"reaction_idm_s": 0.7, "wave_human_mps": 5.0, "cruise_loss": 0.08, "thinning": 0.4}
    evidence = made_by("transient", with_values("transient", **known))
    names = quantities(Parameters().transient)
    found = fit(evidence, "transient", Parameters(), pull=0.02, steps=14, names=names)
    for name, value in known.items():
        assert getattr(found.parameters.transient, name) == pytest.approx(value, rel=0.05), name
    status = {estimate.name: estimate.status for estimate in found.estimates}
    assert status["reaction_idm_s"] == "fitted"
    assert status["reaction_krauss_s"] == status["gap_s"] == "no effect here"


def test_paper_parameters_are_recovered_from_the_models_own_data():
    known = {"jam_density_vpkm": 140.0, "point_a_vpkm": 45.0, "point_b_over_a": 5.0}
    evidence = made_by("paper", with_values("paper", **known))
    found = fit(evidence, "paper", Parameters(), pull=0.02, steps=14)
    for name, value in known.items():
        assert getattr(found.parameters.paper, name) == pytest.approx(value, rel=0.03), name


def test_a_fit_in_two_processes_equals_that_in_one():
    evidence = made_by("paper", with_values("paper", jam_density_vpkm=140.0), count=2)
    one, two = (fit(evidence, "paper", Parameters(), pull=0.02, steps=3, jobs=n) for n in (1, 2))
    assert one.parameters == two.parameters != Parameters()


def test_a_fit_on_a_cluster_equals_that_in_this_process():
    distributed = pytest.importorskip("distributed")
    evidence = made_by("transient", with_values("transient", start_s=1.0), count=2)
    given = {"pull": 0.02, "steps": 2, "names": ["start_s"]}
    layout = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **layout) as cluster:
        far = fit(evidence, "transient", Parameters(), scheduler=cluster.scheduler_address, **given)
    assert far.parameters == fit(evidence, "transient", Parameters(), **given).parameters
    assert far.parameters.transient.start_s > 0


def test_a_parameter_that_the_data_push_past_its_bound_is_reported():
    truth = with_values("paper", jam_density_vpkm=260.0)
    found = fit(made_by("paper", truth), "paper", Parameters(), pull=0.02, steps=14)
    assert (found.estimates[0].value, found.estimates[0].status) == (
        pytest.approx(200, abs=0.5),
        "at a bound",
    )


def test_a_larger_budget_only_adds_conditions_and_never_fits_on_held_out_runs():
    site = mcffqn.load("tee")
    small, large = design(site, 90), design(site, 240)
    assert small.cost_s <= 90
    assert len(small.fitted) < len(large.fitted)
    for fewer, more in zip(small.fitted, large.fitted, strict=False):
        assert fewer.scenario == more.scenario and set(fewer.seeds) <= set(more.seeds)
    fitted_seeds = {seed for condition in large.fitted for seed in condition.seeds}
    for condition in large.held_out:
        assert not fitted_seeds & set(condition.seeds)
    for condition in large.held_out[1:]:
        assert condition.scenario not in [other.scenario for other in large.fitted]


@pytest.mark.parametrize("run_s", [0.3, 2, 12, 40])
@pytest.mark.parametrize("budget_s", [180, 720])
def test_a_design_spends_its_budget_whatever_a_run_costs(run_s, budget_s):
    class Known(Costs):
        def run_s(self, condition):
            return run_s * condition.scale**2

    runs = design(short(), budget_s, Known())
    spent_s = sum(run_s * c.scale**2 * len(c.seeds) for c in runs.fitted + runs.held_out)
    assert spent_s == pytest.approx(budget_s, rel=0.2)


@pytest.mark.parametrize("name", ["corridor", "eight-phase"])
def test_nearby_plans_keep_their_control_their_least_greens_and_a_common_cycle(name):
    random, signals = np.random.default_rng(1), mcffqn.load(name).signals
    for stretch in random.random(20):
        cycles = set()
        for signal in signals:
            timing = nearby_timing(signal, random.random(len(signal.stages) + 1), stretch)
            assert (timing.control, timing.actuation) == (
                signal.timing.control,
                signal.timing.actuation,
            )
            assert all(
                g >= s.min_green_s for g, s in zip(timing.greens_s, signal.stages, strict=True)
            )
            cycles.add(signal.with_timing(timing).cycle_s)
        assert len(cycles) == 1


@pytest.mark.parametrize(
    "given", [{"budget": 0}, {"budget": "3"}, {"budget": float("nan")}, {"model": "x"}, {"jobs": 0}]
)
def test_calibrate_refuses_a_bad_argument_by_name(given):
    with pytest.raises(mcffqn.InputError, match=next(iter(given))):
        calibration.calibrate(short(), **given)


def test_the_design_spans_plans_demands_and_fleets():
    covered = Coverage.of([c.scenario for c in islice(conditions(mcffqn.load("kunshan")), 24)])
    assert covered.connected_share == (0, 1)
    assert covered.green_s[0] == 10 and covered.green_s[1] > 50
    assert covered.demand_vph[1] > 5 * covered.demand_vph[0]


@pytest.fixture
def tee(tmp_path):
    text = (
        (bundled_folder() / "tee.toml")
        .read_text()
        .replace("format = 1", "format = 1\nduration_s = 240")
    )
    (tmp_path / "site.toml").write_text(text)
    return tmp_path / "site.toml"


def minutes_of(runs, site):
    """A budget that buys this many runs on any machine: the cache keeps the times measured here."""
    costs, present = Costs(), present_condition(mcffqn.load(site))
    costs.measure([present], BATCH, Workers(jobs=1))
    return runs * costs.run_s(present) / 60


def test_calibrate_writes_parameters_that_the_site_then_uses(tee, capfd):
    poor = tee.with_name("poor.toml")
    with_values("transient", start_s=3.0, reaction_idm_s=1.8, cruise_loss=0.25).save(poor)
    # With half as many runs, the noise floor of the held-out ones would hide any gain.
    options = ("--budget", minutes_of(100, tee), "--params", poor, "--jobs", 1, "--out", tee.parent)
    found = run_json(capfd, "calibrate", tee, *options)
    assert 0 < found["after"] < 0.8 * found["before"]
    assert {row["movement"] for row in found["lane_groups"]} >= {"east_left", "south_left"}
    assert "Saturation flow and lost time" in (tee.parent / "report.html").read_text()
    assert found["errors"]["paper"]["after"] > 0
    for estimate in found["parameters"]["transient"]:
        assert estimate["low"] <= estimate["value"] <= estimate["high"]
    stored = tomllib.loads((tee.parent / "params.toml").read_text())
    assert stored["made"]["transient"]["after_pct"] == pytest.approx(found["after"], abs=0.01)
    assert (tee.parent / "residuals-transient.png").stat().st_size > 10_000
    assert "Residuals of the transient model" in (tee.parent / "report.html").read_text()
    used = run_json(capfd, "evaluate", tee, "--out", tee.parent / "evaluated")
    assert used["parameters"].endswith("params.toml")


def test_field_headways_override_sumos_discharge(tee, capfd):
    survey = tee.with_name("survey.csv")
    survey.write_text("movement,headway_s,sd\nwest_through,2.0,0.05\n")
    run_json(capfd, "calibrate", tee, "--budget", 0, "--observed", survey, "--out", tee.parent)
    found = run_json(capfd, "validate", tee, "--observed", survey, "--out", tee.parent / "checked")
    assert found["observed"]["transient"]["rows"][0]["modelled"] == pytest.approx(2.0, abs=0.001)


@pytest.mark.parametrize("budget", ["0", "-1", "nan", "1e9"])
def test_impossible_budget_is_refused(tee, capfd, budget):
    status, _, said = run(capfd, "calibrate", tee, "--budget", budget, "--out", tee.parent)
    assert status == 2 and "--budget must be" in said


def test_nothing_to_calibrate_without_demand(tee, capfd):
    status, _, said = run(capfd, "calibrate", tee, "--scale", 0, "--out", tee.parent)
    assert status == 2 and "no demand" in said
