"""The time loop of the transient model."""

from mcffqn.compiling import kernel, step
from mcffqn.transient.loop.controller import Seen, control
from mcffqn.transient.loop.joining import begin_period, join, join_quietly
from mcffqn.transient.loop.records import SAMPLE_S, Network, Plans, Row, State, Trace
from mcffqn.transient.loop.serving import pass_quietly, serve
from mcffqn.transient.loop.spillback import spill_back
from mcffqn.transient.loop.tracing import note_second, place_quietly, sample
from mcffqn.transient.loop.vectors import addresses, one, width

DELAYS, SAMPLES, SECONDS = range(3)
"""What is asked for: delays alone; sampled queues too, for the indicators; or every second."""
_LOOK_S = 6
"""Where the room in a tree bears on nothing, it is looked at this often, unless asked for."""


@step
def _signals(net: Network, plans: Plans, state: State, group: Row, t: int) -> None:
    for plan in range(width(state.streams)):
        seen = Seen(one(state.streams, plan), one(state.heads, plan), one(state.past, plan))
        for i in range(group.first_signal, group.end_signal):
            signal = plans.signals[plan * net.site.signals + i]
            if signal.wake_s < t + 1:
                control(net, plans, seen, signal, t)


@step
def _second(net: Network, state: State, group: Row, t: int, wanted: int) -> None:
    """Step a group of trees from t to t + 1. Those further downstream come first."""
    for r in range(group.first_root, group.end_root):
        root = net.roots[r]
        for s in range(root.first_stream, root.end_stream):
            if root.quiet:
                pass_quietly(net, state, s)
            else:
                serve(net, state, s, t)
    span_s = 1 if wanted == SECONDS else t % _LOOK_S + 1
    look = wanted == SECONDS or span_s == _LOOK_S or t + 1 == net.site.seconds
    for r in range(group.first_root, group.end_root):
        root = net.roots[r]
        if root.quiet:
            join_quietly(net, state, r, t)
            if look:
                place_quietly(net, state, r)
        else:
            join(net, state, r, t)
            if root.coupled or look:
                spill_back(net, state, r, t + 1)
        if look:
            state.roots[r].waiting_s += state.roots[r].waiting * span_s


@step
def _in_period(net: Network, period: int) -> Network:
    """The network with each table that has periods starting at this one."""
    site = net.site
    return Network(
        site, net.periods, net.groups, net.roots, net.gates, net.heads, net.foes, net.members,
        net.sections, net.cells, net.demand_vps, net.curves,
        net.streams[period * site.streams], net.services[period * site.services],
        net.channels[period * site.channels], net.holds[period * site.holds],
    )  # fmt: skip


@step
def _group(
    whole: Network, plans: Plans, state: State, trace: Trace, group: Row, wanted: int
) -> None:
    """Step trees that touch no others through the whole time."""
    period, net = 0, whole
    for t in range(net.site.seconds):
        begins = t == net.periods[period].end_s
        if begins:
            period += 1
            net = _in_period(whole, period)
            for r in range(group.first_root, group.end_root):
                begin_period(net, state, r)
        _signals(net, plans, state, group, t)
        _second(net, state, group, t, wanted)
        if wanted == SECONDS:
            for r in range(group.first_root, group.end_root):
                note_second(net, state, trace, r, t)
        elif wanted == SAMPLES and ((t + 1) % SAMPLE_S == 0 or t + 1 == net.site.seconds):
            for r in range(group.first_root, group.end_root):
                sample(net, state, trace, r, t)


@kernel
def run(net: Network, plans: Plans, state: State, trace: Trace, wanted: int) -> None:
    """Step the network through the period, under as many plans as the state has room for."""
    tables = addresses(net)
    for i in range(tables.site.groups):
        _group(
            tables, addresses(plans), addresses(state), addresses(trace), tables.groups[i], wanted
        )
