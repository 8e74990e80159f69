"""Lane groups, the peak 15 minutes, bottlenecks, greens and crossings."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcffqn
from mcffqn.errors import McffqnError
from mcffqn.formats.site.reader import from_table
from mcffqn.indicators import frames, hcm, kinds
from mcffqn.indicators.factors import factors_of
from mcffqn.indicators.signals import movement_greens
from mcffqn.parameters.sets import Parameters
from mcffqn.scenario.outcome import MeanTiming
from mcffqn.scenario.signals import Aspect, Timing
from mcffqn.traffic.keeping import for_every_plan


def signal(green_s, red_s, movements=("west_through",), **more):
    stage = {"green_s": green_s, "all_red_s": red_s - 3, "protected": list(movements)}
    return {"stages": [stage | {"continuing": []} | more]}


def approach(flow_vph=500, lane_use=("T",), *, stage=None, **more):
    turns = {"through": 0.8, "right": 0.2} if "TR" in lane_use else {"through": 1.0}
    west = {"lane_use": list(lane_use), "length_m": 300, "flow_vph": flow_vph, "turns": turns}
    legs = {"west": west, "east": {"outlet_lanes": len(lane_use)}, "south": {}}
    timing = signal(40, 40, [f"west_{turn}" for turn in turns], **stage or {})
    return from_table({"format": 1, "legs": legs, "signal": timing} | more)


def two_signals(first_green_s, second_green_s, apart_m):
    def junction(green_s, west, east):
        legs = {"west": {"lane_use": ["T"], **west}, "east": east}
        return {"legs": legs, "signal": signal(green_s, 60 - green_s)}

    junctions = {
        "A": junction(first_green_s, {"flow_vph": 700}, {"to": "B", "length_m": apart_m}),
        "B": junction(second_green_s, {"to": "A", "length_m": apart_m}, {}),
    }
    return mcffqn.solve(from_table({"format": 1, "duration_s": 1800, "junctions": junctions}))


def test_a_shared_lane_is_one_lane_group_with_the_whole_lanes_capacity():
    table = mcffqn.solve(approach(900, ("T", "TR"))).table
    groups = {row.id: row for row in table.lane_groups}
    assert set(groups) == {"west_through", "west_through+right"}
    assert sum(row.volume_vph for row in groups.values()) == pytest.approx(900)
    assert sum(row.capacity_vph for row in groups.values()) == pytest.approx(
        table.junctions[0].capacity_vph
    )
    shared = groups["west_through+right"]
    assert shared.volume_vph > 0.2 * 900
    assert shared.vc == pytest.approx(shared.volume_vph / shared.capacity_vph)
    mean_s = sum(row.delay_s * row.volume_vph for row in groups.values()) / 900
    assert mean_s == pytest.approx(table.junctions[0].delay_s)


def test_peak_has_the_volume_over_the_phf_and_the_delay_that_the_hcm_adds():
    assert mcffqn.solve(approach()).table.movements[0].peak_los is None
    result = mcffqn.solve(approach(phf=0.8))
    (row,), (green_s,) = result.table.movements, result.measures.greens.effective_s
    assert (row.peak_volume_vph, row.peak_vc) == pytest.approx((625, row.vc / 0.8))
    x, c = row.peak_vc, row.capacity_vph
    d1 = 0.5 * 80 * (1 - green_s / 80) ** 2 / (1 - min(x, 1) * green_s / 80)
    d2 = 900 * 0.25 * (x - 1 + np.sqrt((x - 1) ** 2 + 4 * x / (c * 0.25)))
    assert row.peak_delay_s - row.delay_s == pytest.approx(d1 + d2 - row.hcm_delay_s)
    assert row.peak_delay_s > row.delay_s + 2


def test_quarter_hour_counts_give_the_peak_without_a_phf():
    (row,) = mcffqn.solve(approach([400, 640, 560, 400])).table.junctions
    assert (row.volume_vph, row.peak_volume_vph) == pytest.approx((500, 640), abs=0.1)
    assert row.peak_delay_s > row.delay_s


def test_a_lane_that_only_the_peak_overloads_is_level_f_in_the_peak_alone():
    capacity_vph = mcffqn.solve(approach()).table.lane_groups[0].capacity_vph
    (row,) = mcffqn.solve(approach(0.8 * capacity_vph, phf=0.75)).table.lane_groups
    assert row.los < row.peak_los == "F"


def test_an_overloaded_signal_upstream_is_named_as_holding_traffic_back():
    first, second = two_signals(15, 20, 600).table.movements
    assert second.vc > 1
    assert (first.held_back_by, second.held_back_by) == (None, "A")
    assert first.blocked_by is None


def test_a_queue_that_reaches_the_signal_upstream_is_named_as_blocking_it():
    first, second = two_signals(50, 15, 120).table.movements
    assert (first.blocked_by, second.blocked_by) == ("B", None)


def test_free_flowing_signals_name_no_bottleneck():
    rows = two_signals(45, 45, 600).table.movements
    assert {(row.held_back_by, row.blocked_by) for row in rows} == {(None, None)}


@given(st.lists(st.integers(2, 40), min_size=8, max_size=8), st.permutations(range(8)))
def test_effective_green_is_what_the_lights_show_less_the_time_lost_at_each_start(greens_s, order):
    site = mcffqn.load("eight-phase")
    (own,) = site.signals
    # A left turn may also go, giving way, with the other ring's through movement.
    stages = list(own.stages)
    stages[1] = replace(stages[1], permitted=("west_left", "north_right"))
    own = replace(own, stages=tuple(stages), timing=Timing(tuple(greens_s), order=tuple(order)))
    site = replace(site, signals=(own,))
    outcome = mcffqn.Result(site, "none", *[None] * 8)
    found = movement_greens(outcome, np.full(len(site.controlled), 0.5))
    cycle = own.cycle(own.timing.greens_s)
    for row, name in enumerate(site.controlled):
        going = [part.aspects[own.movements.index(name)] > Aspect.YELLOW for part in cycle]
        starts = sum(on and not going[i - 1] for i, on in enumerate(going))
        assert found.effective_s[row] == pytest.approx(own.cycle_s - own.red_s(name) - starts / 2)


def test_an_actuated_signals_rows_use_its_mean_cycle_and_greens():
    ran = MeanTiming(80.0, (6.0, 27.0, 7.0, 20.0) * 2)
    result = mcffqn.solve(mcffqn.load("eight-phase")).changed(actuated={"main": ran})
    greens = movement_greens(result, np.zeros(len(result.scenario.controlled)))
    row = result.measures.roster.row_of["west_through"]
    assert (greens.cycle_s[row], greens.effective_s[row]) == (80, 27)
    assert result.measures.k[row] < hcm.PRETIMED_K
    assert result.signals["main"]["greens_s"]["phase 2"] == 27
    # HCM chapter 31, example 2: a walk of 7 s in a cycle of 80 s.
    assert list(result.crossings.delay_s) == pytest.approx([29.8], abs=0.05)


def test_actuated_incremental_delay_factor_follows_the_hcm():
    """Eq. 19-22 and 19-23 by hand: a passage time of 3 s has a least factor of 0.108."""
    found = hcm.actuated_k(passage_s=3.0, available_vc=np.array([0.3, 0.75, 1.2]))
    assert found == pytest.approx([0.108, 0.304, 0.5], abs=0.001)


@pytest.mark.parametrize("model", ["transient", "paper"])
def test_a_results_table_uses_the_parameters_that_it_was_solved_with(model):
    site = mcffqn.load("kunshan")
    general = mcffqn.solve(site, model, Parameters())
    assert general.parameters == Parameters()
    lender = mcffqn.solve(site, "transient", Parameters())
    assert general.movements.capacity_vph.equals(lender.movements.capacity_vph)
    assert not general.movements.capacity_vph.equals(mcffqn.solve(site).movements.capacity_vph)
    assert pickle.loads(pickle.dumps(general)).movements.equals(general.movements)


def test_a_result_without_lane_groups_says_so():
    with pytest.raises(McffqnError, match="no lane groups"):
        mcffqn.solve(approach(), "paper").changed(lender=None).movements  # noqa: B018


def test_changing_a_table_changes_no_later_one():
    site = approach()
    first = mcffqn.solve(site).movements
    before = first.copy()
    first.loc[0, ["id", "volume_vph", "los"]] = "other", 0.0, "F"
    assert mcffqn.solve(site).movements.equals(before)


def test_a_result_warns_of_its_site_and_of_its_parameters():
    site = replace(mcffqn.load("kunshan", scale=9), warnings=("a doubt",))
    said = " ".join(mcffqn.solve(replace(site, duration_s=60)).warnings)
    assert "a doubt" in said
    assert "outside the calibrated range" in said


def test_what_is_kept_for_every_plan_is_worked_out_again_for_another_demand():
    calls = []
    kept = for_every_plan(calls.append)
    site = approach()
    for scenario in (site, site.with_greens([20]), site.with_scale(2), site):
        kept(scenario)
    assert len(calls) == 2


def test_a_few_kinds_of_movement_consume_as_all_of_them_do(monkeypatch):
    """The reference is every movement worked out by itself; the bound of 1 % is ours."""
    site, random = mcffqn.load("corridor"), np.random.default_rng(1)
    varied = [replace(m, speed_mps=m.speed_mps * random.uniform(0.6, 1)) for m in site.movements]
    site = replace(site, movements=tuple(varied))
    few = factors_of(site)
    monkeypatch.setattr(kinds, "MOST_KINDS", 1000)
    exact = factors_of.__wrapped__(site)
    assert len(few.passing) < len(exact.passing)
    trips = [found.demand @ found.trip[found.entries].sum(axis=1) for found in (few, exact)]
    assert trips[0] == pytest.approx(trips[1], rel=0.01)


def test_movements_are_the_tables_rows_with_or_without_pandas_quick_constructor(monkeypatch):
    result = mcffqn.solve(approach(900, ("T", "TR")))
    quick = result.movements
    assert quick.to_dict("records") == [
        {key: vars(row)[key] for key in quick} for row in result.table.movements
    ]
    monkeypatch.setattr(frames, "_from_blocks", None)
    assert result.movements.equals(quick)
