"""Queues that outlive their greens, and reach back through the signal before them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcffqn
from mcffqn.formats.site.reader import from_table
from mcffqn.parameters.local import LocalParameters
from mcffqn.parameters.sets import Parameters, load_parameters
from mcffqn.parameters.transient import TransientParameters
from mcffqn.transient.tables.order import depths


def two_signals(flow_vph):
    """One lane through a long green, and 70 m on through a short one that passes 360 veh/h."""
    x_m = {"a": 0, "b": 400, "c": 470, "d": 700}
    ends = {"in": "ab", "link": "bc", "out": "cd"}

    def signal(movement, green_s):
        stages = [{"green_s": green_s, "protected": [movement]}, {"green_s": 60 - green_s}]
        return {"stages": stages}

    return from_table(
        {
            "format": 1,
            "duration_s": 1800,
            "nodes": {name: {"x_m": x, "y_m": 0} for name, x in x_m.items()},
            "sections": {
                n: {"from": a, "to": b, "length_m": x_m[b] - x_m[a]} for n, (a, b) in ends.items()
            },
            "movements": {
                "first": {"from": "in", "to": "link"},
                "second": {"from": "link", "to": "out"},
            },
            "entries": {"in": {"flow_vph": flow_vph}},
            "signals": {"b": signal("first", 45), "c": signal("second", 20)},
        }
    )


def mean_vehicles(result, section):
    return result.counts[:, result.scenario.section_index[section]].sum(axis=1).mean()


def with_storage(extra_m):
    own = LocalParameters("second", extra_storage_m=extra_m)
    return Parameters(TransientParameters(local=(own,)))


@pytest.mark.parametrize(("flow_vph", "sumo_share"), [(380, 0.608), (450, 0.763)])
def test_a_lasting_queue_stands_before_the_signal_upstream(flow_vph, sumo_share):
    # SUMO 1.28, 24 seeds from 3,000,001: the part of both sections' vehicles that is in the first.
    result = mcffqn.solve(two_signals(flow_vph))
    before, between = mean_vehicles(result, "in"), mean_vehicles(result, "link")
    assert before / (before + between) == pytest.approx(sumo_share, abs=0.03)


def test_those_who_are_backed_up_wait_for_their_green():
    site = two_signals(450)
    passed = mcffqn.solve(site).passed[:, site.movement_index["first"]]
    in_cycle_s = np.arange(len(passed)) % site.signals[0].cycle_s
    assert passed[in_cycle_s >= 51].sum() < 1e-3 * passed.sum()


def test_a_shorter_usable_length_moves_the_queue_upstream():
    # Geometry: 21 m hold about three standing cars, and the link is full for most of the time.
    site = two_signals(450)
    whole, less = (mcffqn.solve(site, parameters=with_storage(m)) for m in (0, -21))
    assert 2 < mean_vehicles(whole, "link") - mean_vehicles(less, "link") < 3
    upstream = [mean_vehicles(r, "in") + r.waiting.sum(axis=(1, 2)).mean() for r in (whole, less)]
    assert 2 < upstream[1] - upstream[0] < 4


def test_usable_length_is_kept_in_a_parameter_file(tmp_path):
    with_storage(-21).save(tmp_path / "params.toml")
    found = load_parameters(two_signals(450), tmp_path / "params.toml")
    assert found.transient.local == with_storage(-21).transient.local


@given(st.sets(st.tuples(st.sampled_from("abcdef"), st.sampled_from("abcdef"))))
def test_without_rings_every_road_lies_deeper_than_its_feeders(pairs):
    ways = [(a, b, 1.0) for a, b in pairs if a < b]
    depth = depths("fedcba", ways)
    assert set(depth) == set("abcdef")
    assert all(depth[a] < depth[b] for a, b, _ in ways)


def test_a_ring_is_cut_at_its_least_used_way():
    depth = depths("abc", [("a", "b", 1.0), ("b", "c", 0.1), ("c", "a", 1.0)])
    assert depth == {"c": 1, "a": 2, "b": 3}
