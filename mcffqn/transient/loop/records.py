"""The plain records that the compiled time loop reads and writes.

A stream with n cells owns n + 1 consecutive *gates*: the entrance of each cell, then its end. The
model keeps the cumulative count at each gate (Newell 1993), and a cell holds the difference of two.
A *ring* is a stretch of `State.past` that keeps one quantity's last seconds.
"""

from typing import Any, NamedTuple

import numpy as np

Table = Any
"""A record array outside the loop; inside, the address of its first row."""
Row = Any
Index = np.int32

EXIT, MERGE, QUEUE = range(3)
"""How a stream ends: it leaves the network, it may be held by a full road, or it is controlled."""
FIXED, FREE, COORDINATED = range(3)
UNLIMITED = 1e9
TINY = 1e-12
SAMPLE_S = 3
"""The queues are noted this often for the indicators: about once in a discharge headway."""
BLOCK_S = 20
"""The mix of classes changes slowly, and is followed in blocks of this length."""


def _record(**fields: type) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


def _numbers(names: str, kind: type = float) -> np.dtype[np.void]:
    return _record(**dict.fromkeys(names.split(), kind))


NUMBER = _numbers("value")
SITE = _record(
    seconds=Index,
    groups=Index,
    signals=Index,
    streams=Index,
    gates=Index,
    services=Index,
    roots=Index,
    channels=Index,
    holds=Index,
    sections=Index,
    movements=Index,
    entries=Index,
    lane_groups=Index,
    lane_choice=float,
    merge_blocking=float,
)
PERIOD = _record(end_s=Index)
GROUP = _record(first_root=Index, end_root=Index, first_signal=Index, end_signal=Index)
ROOT = _record(
    first_stream=Index,
    end_stream=Index,
    first_section=Index,  # downstream first, so the root's own is the last
    end_section=Index,
    first_channel=Index,
    end_channel=Index,
    first_hold=Index,
    end_hold=Index,
    entry=Index,  # or -1
    main=Index,  # the first service of its main road, or -1
    feeder=Index,  # without one, the first of those that come from a busy road, or -1
    ring=Index,  # of those who will have regained their speed in each coming second
    mask=Index,
    fed=bool,  # by junctions, and not only by an entry
    quiet=bool,  # so lightly used that it is only a lag
    coupled=bool,  # whether the room in it bears on the traffic, and not only on the counts
    abreast=bool,  # fed on several lanes, so that one full channel does not shut the others
    choice=bool,  # whether drivers choose between its streams
    storage=float,
)
STREAM = _record(
    kind=Index,
    first_gate=Index,
    last_gate=Index,
    first_service=Index,
    end_service=Index,
    lane_group=Index,  # its column among the results' queues, or -1
    channel=Index,  # the one whose overflow counts as its blocking
    due=Index,  # the ring of the cumulative count that has set off along it
    left=Index,  # the ring of the cumulative count past its end
    surplus=Index,  # the ring of its queue's variance less its mean
    mask=Index,  # the length of all its rings, less one
    can_be_held=bool,
    mixed=bool,  # whether its lanes have several movements, or share one with others
    lag_s=float,  # unhindered travel from end to end
    share=float,  # of the root's traffic
    earlier_share=float,  # the same for those that set out before this period
    smoothing=float,  # Robertson's platoon dispersion: the share that goes on in each second
    initial=float,
    lanes=float,
    depth=float,  # vehicles at its head that can each stand in the way
    per_depth=float,
    randomness=float,  # variance over mean of its service
    saturation_vps=float,  # of all its lanes
    flow_vps=float,  # its mean demand
)
GATE = _record(
    stream=Index,
    count=Index,  # the ring of its cumulative count
    held=Index,  # the ring of those that another stream keeps from it, or -1
    movement=Index,  # the movement across it inside a tree, or -1
    lag_s=float,  # unhindered travel from the root
)
SERVICE = _record(  # one movement out of one stream
    stream=Index,
    movement=Index,
    head=Index,  # its signal head, or -1
    twin=Index,  # the next service of the same movement, round in a ring
    target=Index,  # a root
    enters=Index,  # the channel of it that these lanes lead into
    next_feeder=Index,  # the next service of the target's main road, or -1
    curve=Index,  # where its discharge curves start
    first_foe=Index,
    end_foe=Index,
    runs_on=bool,  # whether it is the target's main road
    backs_up=bool,  # it is among the feeders of a root without a main road
    takes_turns=bool,  # at an all-way stop
    of_root=float,  # its movement's share of the root's traffic
    earlier_of_root=float,
    lane_use=float,  # its share of its movement, while all lanes are equally full
    share=float,  # of its stream, likewise
    lanes=float,  # those that are open
    saturation_vps=float,  # of one lane
    on_red_vps=float,
    free_lag_s=float,  # lost after the line by a vehicle that did not queue
    yield_lag_s=float,  # and by one that waited for a gap
    commit_s=float,  # for how long into yellow a vehicle at speed cannot stop
    sneakers=float,  # those that wait inside the junction and leave as its green ends
    critical_gap_s=float,
    quiet_clear=float,  # the chance of a gap in the traffic of the quiet roads that it yields to
)
HEAD = _record(service=Index)
FOE = _record(service=Index, always=bool, merges=bool, last_of_stream=bool)
CHANNEL = _record(
    first_member=Index,
    end_member=Index,
    opens_root=bool,  # whether junctions feed it
    storage=float,  # up to the stop line if one stream has it alone, else in this section
    harmless=float,  # the load up to which it has no chance of overflow
    wave_s=float,  # the backward wave's travel time along it
    share=float,  # of the root's traffic
    captive=float,  # the part of that which can take no other lanes
    lanes=float,
    kept_clear=float,  # the part of the storage that lies in a junction, where nobody stands
)
MEMBER = _record(gate=Index, end=Index, count=Index, surplus=Index, mask=Index, at_line=bool)
HOLD = _record(gate=Index, channel=Index, ratio=float)  # that channel's overflow holds up this gate
SECTION = _record(first_cell=Index, end_cell=Index, index=Index, storage=float)
CELL = _record(gate=Index)

SIGNAL = _record(  # one signal under one plan: its settings, and then its state
    control=Index,
    first_stage=Index,
    end_stage=Index,
    split=Index,  # the first row of the splits in force
    end_split=Index,
    floating=bool,
    origin_s=float,  # the nominal start of this cycle
    first_running=Index,  # the stages between two barriers
    end_running=Index,
    wake_s=float,
    rest_s=float,  # for how long the running stages rest in green; negative until that is known
    variance=float,  # of the controller's clock, summed over all barriers so far
    began_s=float,  # when this cycle really began
    cycle_s=float,  # the length of the last
    cycles=float,
    cycles_s=float,
)
SPLIT = _numbers("from_s green_s end_s cycle_s")
STAGE = _record(  # by barrier, ring and order: its settings, and then its state
    first_display=Index,
    end_display=Index,
    first_detector=Index,
    end_detector=Index,
    opens=bool,  # whether it is its ring's first after a barrier
    closes=bool,  # or its last before one
    barrier=Index,
    ring=Index,
    recalled=bool,
    maxed=bool,  # whether it always runs to its limit
    dual_entry=bool,
    coordinated=bool,
    min_green_s=float,
    yellow_s=float,
    intergreen_s=float,
    lead_s=float,  # from the last vehicle's passing the line to the gap-out
    pedestrians_per_s=float,
    pedestrian_green_s=float,
    status=Index,
    start_s=float,
    limit_s=float,
    expected_s=float,  # its mean end, were no other ring to hold it
    end_s=float,
    start_variance=float,  # since the barrier
    variance=float,  # of its duration
    called=float,
    walked=float,  # the chance of a pedestrian call
    awaited=float,  # more chance of a call, since the controller rested until there was one
    seen_s=float,  # how far into the green the next four have been followed
    extended=float,  # the chance that vehicles have held it so far
    gap=float,  # the chance that the detectors show a gap now
    green_s=float,
    green_s2=float,
    unbroken=float,  # the chance that no gap has opened within a discharging queue
    lapse_per_s=float,  # the rate at which one does
    last_green_s=float,
    greens_s=float,
)
DISPLAY = _record(
    head=Index, protected=bool, continuing=bool, runs_on=bool, pedestrians_per_s=float
)
DETECTOR = _record(
    stream=Index,
    share=float,  # of the stream's lanes
    headway_s=float,  # the longest between two vehicles that still holds the green
    open=float,  # the chance of such a gap in a discharging queue
    lapse_per_s=float,  # the rate at which those open
)

STREAM_STATE = _numbers(
    # The queue's distribution: its chance of holding anyone, and its first two moments.
    "busy first second "
    # How much of the next departure is served; who missed this green; who a longer one serves.
    "credit late owed owed_vps "
    # Cumulative counts: into the stream, set off along it, at its end, served, and could be.
    "joined due arrived gone offered "
    # This second's; pace is capacity over what it would be with nothing in the way, and claim the
    # same if the road beyond had room.
    "arrivals moving pace claim full "
    # Those in it as this period began, those who came since but had set out before, and the share
    # of both among the next to leave.
    "ahead behind earlier "
    "time_s noted_arrived noted_gone noted_offered"
)
SERVICE_STATE = _numbers(
    # Its share of its movement now; its vehicles in the stream, and their share of it.
    "lane_use content share "
    # The chance that the first in the queue takes it; and that he finds no gap.
    "first hindered "
    "served rate free lag_s passed backed_up backed_up_s lost_s noted_crossed"
)
HEAD_STATE = _numbers("start_s end_s cutoff_s protected_s yellow_s sneak_s clear variance")
GATE_STATE = _numbers("come count overflow held lasting lasting_chance noted_count")
CHANNEL_STATE = _numbers("overflow chance lasting lasting_chance left")
ROOT_STATE = _numbers(
    # This second's inflow; its lag in all; its part that set out earlier.
    "inflow lag_s dated "
    # Those who are regaining speed, and those of them who set out earlier.
    "regaining early "
    # Its lasting overflow; those who stand before its feeders; those yet to be stopped there.
    "lasting lasting_chance backed_up to_back_up "
    "room space jam outside admitted time_s waiting waiting_s"
)
QUEUE_FIELDS = "arrivals departures capacity mean variance busy blocked"
SAMPLE = _numbers(QUEUE_FIELDS, np.float32)
SECOND = _numbers(QUEUE_FIELDS)


class Network(NamedTuple):
    """A scenario in tables, apart from its plan. The last four have rows for each period."""

    site: Table
    periods: Table
    groups: Table
    roots: Table
    gates: Table
    heads: Table
    foes: Table
    members: Table
    sections: Table
    cells: Table
    demand_vps: Table
    """[second, entry]"""
    curves: Table
    """[curve, kind, time]: passed, per green, and time lost after the line."""
    streams: Table
    services: Table
    channels: Table
    holds: Table


class Plans(NamedTuple):
    """The controllers of each plan that is stepped."""

    signals: Table
    """[plan, signal]"""
    splits: Table
    stages: Table
    displays: Table
    detectors: Table


class State(NamedTuple):
    """What changes from second to second, with a number for each plan."""

    streams: Table
    services: Table
    heads: Table
    gates: Table
    channels: Table
    roots: Table
    past: Table


class Trace(NamedTuple):
    """What is kept along the way. All but the samples are for one plan."""

    samples: Table
    """[plan, sample, lane group]"""
    queues: Table
    """[second, lane group]"""
    counts: Table
    waiting: Table
    passed: Table
    marks: Table
    """[block, item]: cumulative counts at each block's end, of gates, services and entries."""
