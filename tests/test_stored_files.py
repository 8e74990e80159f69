"""Files that a release wrote, one folder for each format version, must open whole for good."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import mcffqn
from mcffqn.parameters import load_parameters
from mcffqn.plans import read_plan
from mcffqn.signals import Timing
from sumo_bridge.replication import decode

FIRST = Path(__file__).with_name("data") / "format-1"


@pytest.fixture(scope="module")
def site():
    return mcffqn.load(FIRST / "site.toml")


def test_a_site_keeps_its_demand_and_plan(site):
    assert mcffqn.solve(site).vehicles == pytest.approx(360 + 120 + 360)
    assert site.plan["main"].greens_s == (42, 8)


def test_a_plan_keeps_its_offset_and_changes(site):
    assert read_plan(FIRST / "plan.toml", site) == {"main": Timing((30, 10), 5, ((900, (35, 12)),))}


@pytest.mark.parametrize("model", ["transient", "paper"])
def test_every_stored_parameter_is_read(site, model):
    stored = tomllib.loads((FIRST / "params.toml").read_text(encoding="utf-8"))[model]
    parameters = load_parameters(site)
    assert {name: getattr(getattr(parameters, model), name) for name in stored} == stored
    assert parameters.warnings(site) == []


def test_a_replication_keeps_every_array():
    run = decode((FIRST / "replication.npz").read_bytes())
    with np.load(FIRST / "replication.npz") as stored:
        for name in set(stored) - {"format"}:
            np.testing.assert_array_equal(getattr(run, name), stored[name])
