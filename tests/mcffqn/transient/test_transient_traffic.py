"""The transient model against queueing theory, SUMO's measurements and plain traffic sense."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import mcffqn
from mcffqn.formats.site.reader import from_table
from mcffqn.parameters.sets import Parameters
from mcffqn.parameters.transient import TransientParameters
from mcffqn.scenario.signals import Timing
from mcffqn.traffic.discharge import lost_time_s, saturation_flows_vps
from mcffqn.transient.loop.distribution import tail

# Vehicles that lose no time on the way and discharge evenly, as the textbooks assume.
IDEAL = Parameters(
    TransientParameters(cruise_loss=0, pull_away_loss=0, platoon_loss=0, yellow_lag_s=0)
)


def road(flow_vph, stages=None, *, saturation_vph=None, duration_s=3600, length_m=500):
    """One lane through one signal, or through none."""
    table = {
        "format": 1,
        "duration_s": duration_s,
        "speed_kmh": 36,
        "classes": {"car": {"accel_mps2": 10}},
        "nodes": {name: {"x_m": 500 * i, "y_m": 0} for i, name in enumerate("abc")},
        "sections": {
            "in": {"from": "a", "to": "b", "length_m": length_m},
            "out": {"from": "b", "to": "c", "length_m": 300},
        },
        "movements": {"on": {"from": "in", "to": "out", "saturation_vph": saturation_vph}},
        "entries": {"in": {"flow_vph": flow_vph}},
    }
    if stages:
        table["signals"] = {"b": {"stages": stages, "yellow_s": 0, "all_red_s": 0}}
    return from_table(table)


def green_of(green_s, cycle_s):
    return [{"green_s": green_s, "protected": ["on"]}, {"green_s": cycle_s - green_s}]


def counts(result, section):
    return result.counts[:, result.scenario.section_index[section]].sum(axis=1)


def flow_vph(result, movement, since_s=0):
    return result.passed[since_s:, result.scenario.movement_index[movement]].mean() * 3600


def test_free_flow_obeys_littles_law():
    # L = lambda W: 0.1 veh/s for the 30 s that 300 m take at 10 m/s.
    result = mcffqn.solve(road(360), parameters=IDEAL)
    assert counts(result, "out")[200:] == pytest.approx(3.0, rel=1e-6)
    assert result.delay_s == pytest.approx(0, abs=0.05)


def test_light_traffic_at_a_signal_has_the_uniform_delay():
    # Webster's first term, C (1 - g/C)^2 / (2 (1 - q/s)): 500 veh/h, saturation 3,000 and 30 s of
    # effective green in 100 s give 29.4 s.
    stages = green_of(30, 100)
    lost_s = lost_time_s(road(500, stages, saturation_vph=3000), IDEAL.transient)["on"]
    site = road(500, green_of(30 + lost_s, 100), saturation_vph=3000, duration_s=36_000)
    queues = mcffqn.solve(site, parameters=IDEAL).queues
    waited_s = queues.mean.sum() / queues.arrivals.sum()
    assert waited_s == pytest.approx(29.4, rel=0.03)


def test_an_overloaded_signal_serves_its_capacity_and_queues_the_rest():
    site = road(1500, green_of(40, 100), saturation_vph=1800)
    green_s = 40 - lost_time_s(site, IDEAL.transient)["on"]
    result = mcffqn.solve(site, parameters=IDEAL)
    assert flow_vph(result, "on", 600) == pytest.approx(1800 * green_s / 100, rel=0.05)
    assert result.waiting[-1].sum() > 600
    # Poisson arrivals and even service: the queue's variance is about the arrivals so far.
    assert result.queues.variance[-1, 0] == pytest.approx(result.queues.arrivals.sum(), rel=0.05)


def test_the_queue_on_red_is_poisson():
    result = mcffqn.solve(road(180, green_of(5, 600), duration_s=120), parameters=IDEAL)
    queues, come = result.queues, result.queues.arrivals.sum()
    assert come > 3
    assert [queues.mean[-1, 0], queues.variance[-1, 0]] == pytest.approx([come, come])
    assert 1 - queues.busy[-1, 0] == pytest.approx(np.exp(-come), rel=0.01)


@pytest.mark.parametrize(("mean", "storage"), [(4, 7), (8, 7), (30, 35), (2, 1)])
def test_overflow_from_three_moments_matches_the_poisson_sum(mean, storage):
    lengths = np.arange(200)
    exact = stats.poisson.pmf(lengths, mean) @ np.maximum(lengths - storage, 0)
    assert tail(storage - mean * 1.0, mean * 1.0, 1.0)[0] == pytest.approx(exact, abs=0.04)


# Cars per green from a saturated left-turn lane in SUMO 1.28, on runs that were not fitted.
GREENS_S = (10, 11, 12, 13, 14, 16, 18, 22, 26, 30, 45)
CARS_PER_GREEN = {
    0.0: (3, 3, 3, 4, 4, 5, 6, 7, 8, 10, 16),
    0.3: (3.0, 3.2, 3.7, 4.1, 4.1, 4.9, 5.9, 7.1, 9.0, 10.4, 15.4),
}
MISSED = {
    (0.0, 18): "the model serves 5.1: its sixth driver comes just too late for the yellow",
    (0.0, 45): "the model serves 15: its headway is steady, and SUMO's shortens in a long green",
    (0.3, 45): "the model serves 16.3: it has connected cars add capacity, and here they do not",
}


def discharge_point(share, green_s, cars):
    reason = MISSED.get((share, green_s))
    marks = [pytest.mark.xfail(strict=True, reason=reason)] if reason else []
    return pytest.param(share, green_s, cars, marks=marks)


@pytest.mark.parametrize(
    ("share", "green_s", "cars"),
    [
        discharge_point(share, green_s, cars)
        for share, served in CARS_PER_GREEN.items()
        for green_s, cars in zip(GREENS_S, served, strict=True)
    ],
)
def test_short_greens_serve_what_they_do_in_sumo(share, green_s, cars):
    site = replace(mcffqn.load("kunshan", scale=5, share=share), duration_s=900)
    planned = site.with_greens([30, 18, 22, green_s])
    cycle_s = int(planned.signals[0].cycle_s)
    passed = mcffqn.solve(planned).passed[:, site.movement_index["south_left"]]
    assert passed[2 * cycle_s : 6 * cycle_s].sum() / 4 == pytest.approx(cars, abs=0.5, rel=0.05)


def test_connected_cars_raise_the_saturation_flow_to_sumos():
    # SUMO's queues give about 1,400 veh/h when all are human and 1,700 when all are CACC.
    flows = [
        3600
        * saturation_flows_vps(mcffqn.load("kunshan", share=p), TransientParameters())[
            "east_through"
        ]
        for p in (0, 1)
    ]
    assert flows == pytest.approx([1350, 1750], rel=0.08)


def test_full_left_pocket_holds_back_through_traffic():
    # First in, first out: through traffic cannot flow faster than its share allows the turners.
    result = mcffqn.solve(mcffqn.load("pockets", scale=2).with_greens([60, 8, 24, 13]))
    left, through = (flow_vph(result, f"east_{turn}", 1800) for turn in ("left", "through"))
    assert through / left == pytest.approx(0.65 / 0.25, rel=0.1)
    assert through < 0.6 * 2 * 0.65 * 320


def test_long_through_queue_cuts_off_the_left_pocket():
    result = mcffqn.solve(mcffqn.load("pockets", scale=1.5).with_greens([12, 40, 24, 13]))
    assert flow_vph(result, "east_left", 1800) < 0.6 * 1.5 * 0.25 * 320


def test_turner_waiting_for_a_gap_holds_up_a_shared_lane():
    site = mcffqn.load("tee", scale=1.3)
    quiet = [
        replace(e, rate_vps=e.rate_vps.scaled(e.section != "west_inlet")) for e in site.entries
    ]
    delays_s = [
        mcffqn.solve(s).movement_delay_s[site.movement_index["east_through"]]
        for s in (replace(site, entries=tuple(quiet)), site)
    ]
    assert delays_s[1] > 2 * delays_s[0]


def test_full_road_ahead_holds_back_the_junction_before_it():
    site = mcffqn.load("corridor")
    throttled = site.with_plan({"B": Timing((8.0, 70.0))})
    before, after = (flow_vph(mcffqn.solve(s), "A_west_through", 1800) for s in (site, throttled))
    assert after < 0.4 * before


def test_green_wave_beats_the_opposite_offset():
    site = mcffqn.load("corridor")
    at_b = site.movement_index["B_west_through"]

    def delay_s(offset_s):
        plan = {"B": replace(site.signals[1].timing, offset_s=offset_s)}
        return mcffqn.solve(site.with_plan(plan)).movement_delay_s[at_b]

    # 250 m at 50 km/h take 18 s, and pulling away some 5 s more; the cycle is 70 s.
    assert delay_s(20.0) < 0.5 * delay_s(55.0)


def test_no_demand_gives_no_vehicles_and_no_delay():
    result = mcffqn.solve(mcffqn.load("kunshan", scale=0))
    assert not result.counts.any()
    assert (result.vehicles, result.delay_s) == (0, 0)


def test_movement_delays_add_up_to_the_whole():
    result = mcffqn.solve(mcffqn.load("corridor"))
    assert result.movement_delay_s.sum() == pytest.approx(result.class_delay_s.sum())


def test_states_are_a_long_table_from_second_one():
    states = mcffqn.solve(replace(mcffqn.load("tee"), duration_s=60)).states
    assert list(states.columns) == ["time_s", "section", "class", "vehicles"]
    assert (states.time_s.min(), states.time_s.max()) == (1, 60)


def test_unknown_model_is_named():
    with pytest.raises(mcffqn.InputError, match='no model "fluid"'):
        mcffqn.solve(mcffqn.load("tee"), model="fluid")


def test_ring_that_nothing_leads_into_stays_empty():
    ring = {"x": ("a", "b"), "y": ("b", "a"), "in": ("b", "c"), "out": ("c", "d")}
    table = {
        "format": 1,
        "duration_s": 300,
        "nodes": {name: {"x_m": 100 * i, "y_m": 0} for i, name in enumerate("abcd")},
        "sections": {k: {"from": a, "to": b, "length_m": 100} for k, (a, b) in ring.items()},
        "movements": {
            "xy": {"from": "x", "to": "y", "share": 0.5},
            "off": {"from": "x", "to": "in", "share": 0.5},
            "yx": {"from": "y", "to": "x"},
            "on": {"from": "in", "to": "out"},
        },
        "entries": {"out": {"flow_vph": 360}},
    }
    result = mcffqn.solve(from_table(table))
    assert not counts(result, "x").any()
    assert counts(result, "out")[-1] > 0.5


def short_approach(conflicts):
    """A main road and a side road join 7 m before a signal."""
    names = {"w": (0, 0), "s": (300, -100), "j": (300, 0), "b": (320, 0), "e": (600, 0)}
    ends = {"main": "wj", "side": "sj", "stub": "jb", "out": "be"}
    lengths_m = {"main": 300, "side": 100, "stub": 7, "out": 280}
    join = {"to": "stub", "length_m": 15, "yields_to": []}
    stages = [{"green_s": 40, "protected": ["on"]}, {"green_s": 50}]
    return from_table(
        {
            "format": 1,
            "duration_s": 900,
            "nodes": {name: {"x_m": x, "y_m": y} for name, (x, y) in names.items()},
            "sections": {
                n: {"from": a, "to": b, "length_m": lengths_m[n]} for n, (a, b) in ends.items()
            },
            "movements": {
                "ahead": join | {"from": "main", "conflicts": ["joins"] if conflicts else []},
                "joins": join | {"from": "side", "conflicts": ["ahead"] if conflicts else []},
                "on": {"from": "stub", "to": "out"},
            },
            "entries": {"main": {"flow_vph": 400}},
            "signals": {"b": {"stages": stages}},
        }
    )


def test_a_queue_keeps_a_junction_clear_only_if_others_cross_it():
    # Geometry: one car stands on 7 m of road, and two or three in the 15 m through the junction.
    clear, free = (mcffqn.solve(short_approach(conflicts)) for conflicts in (True, False))
    end_of_red = 9 * clear.scenario.signals[0].cycle_s - 1
    assert counts(clear, "stub")[int(end_of_red)] == pytest.approx(1, abs=0.5)
    assert 3 <= counts(free, "stub")[int(end_of_red)] <= 4
    everyone = [r.counts.sum(axis=(1, 2)) + r.waiting.sum(axis=(1, 2)) for r in (clear, free)]
    np.testing.assert_allclose(*everyone)


def test_delay_before_an_uncontrolled_junction_belongs_to_the_signal_that_causes_it():
    # The signal is every trip's only controlled movement, so all delay is its own by definition.
    result = mcffqn.solve(short_approach(conflicts=False))
    assert result.delay_s > 20
    at_signal_s = result.movement_delay_s[result.scenario.movement_index["on"]]
    assert at_signal_s == pytest.approx(result.class_delay_s.sum(), rel=0.01)
