"""Vehicles that come to a root, and the streams that they take from there.

A vehicle turns by the shares of the period in which it set out. Where its movement has lanes in
several streams, it leans towards the emptier ones.
"""

from mcffqn.compiling import step
from mcffqn.transient.loop.distribution import decay
from mcffqn.transient.loop.records import TINY, Network, Row, State
from mcffqn.transient.loop.rings import keep
from mcffqn.transient.loop.vectors import maximum, minimum, one, some, where, width

_NOBODY, _ROUNDING = 1e-4, 1e-9
_CHOICE_S = 4
"""Drivers' leaning towards a lane is worked out this often."""


@step
def begin_period(net: Network, state: State, r: int) -> None:
    """All who are on the road now set out before the new period."""
    root = net.roots[r]
    state.roots[r].early = state.roots[r].regaining
    for s in range(root.first_stream, root.end_stream):
        own = state.streams[s]
        own.ahead, own.behind = maximum(own.joined - own.gone, 0.0), 0.0
        own.earlier = where(own.ahead > _ROUNDING, 1.0, 0.0)
    _choose_lanes(net, state, root)


@step
def _choose_lanes(net: Network, state: State, root: Row) -> None:
    """Logit choice among a movement's lanes, by the vehicles in each. Ours."""
    first = net.streams[root.first_stream].first_service
    end = net.streams[root.end_stream - 1].end_service
    for v in range(first, end):
        service = net.services[v]
        if service.twin != v:
            own = state.streams[service.stream]
            in_lane = maximum(own.joined - own.gone, 0.0) / net.streams[service.stream].lanes
            pull = decay(net.site.lane_choice * in_lane * 0.25)
            pull *= pull
            state.services[v].lane_use = service.lane_use * pull * pull + 1e-200
    for v in range(first, end):
        if net.services[v].twin < v:  # The last of its movement.
            w, total = net.services[v].twin, state.services[v].lane_use
            while w != v:
                total += state.services[w].lane_use
                w = net.services[w].twin
            while True:
                state.services[w].lane_use /= total
                w = net.services[w].twin
                if w == v:
                    break


@step
def _regain_speed(state: State, root: Row, own: Row, t: int) -> float:
    """Hold this second's inflow for the time that it loses; return those whose time is up."""
    if some(own.inflow > 0.0):
        own.lag_s = minimum(own.lag_s / (own.inflow + TINY), root.mask - 1.0)
        for plan in range(width(own)):
            mine, past = one(own, plan), one(state.past, plan)
            whole = int(mine.lag_s)
            later = mine.inflow * (mine.lag_s - whole)
            past[root.ring + ((t + whole) & root.mask)].value += mine.inflow - later
            past[root.ring + ((t + whole + 1) & root.mask)].value += later
    now = state.past[root.ring + (t & root.mask)]
    released: float = now.value
    now.value = 0.0
    return released


@step
def _take(net: Network, state: State, s: int, fresh: float, dated: float) -> float:
    """Those who take a stream, of these that set out in this period and before it."""
    stream, own = net.streams[s], state.streams[s]
    new, old = fresh * stream.share, dated * stream.earlier_share
    if stream.mixed:
        new = old = 0.0
        there = TINY
        for v in range(stream.first_service, stream.end_service):
            service, mine = net.services[v], state.services[v]
            now = fresh * service.of_root * mine.lane_use
            before = dated * service.earlier_of_root * mine.lane_use
            mine.content += now + before
            new, old, there = new + now, old + before, there + mine.content
        # With nobody at the head of the lane, the next to stand there is any of those on the way.
        each, vacant = 1.0 / there, maximum(1.0 - there * stream.per_depth, 0.0)
        for v in range(stream.first_service, stream.end_service):
            mine = state.services[v]
            mine.share = (mine.content + TINY * net.services[v].share) * each
            mine.first += vacant * (mine.share - mine.first)
    own.joined += new + old
    content: float = own.joined - own.gone
    if some(own.earlier + old > 0.0):
        own.behind = where(own.behind + old > _NOBODY, own.behind + old, 0.0)
        own.earlier = where(own.ahead > _ROUNDING, 1.0, minimum(own.behind / (content + TINY), 1.0))
    return content


@step
def join(net: Network, state: State, r: int, t: int) -> None:
    """Put the second's vehicles into a tree's streams."""
    root, own = net.roots[r], state.roots[r]
    fresh, dated = 0.0, 0.0
    if root.entry >= 0:
        fresh = net.demand_vps[t * net.site.entries + root.entry].value
    if root.fed:
        if root.entry >= 0:
            # An entry between junctions gets only the room that their traffic leaves.
            own.outside += fresh
            admitted = maximum(minimum(own.outside, minimum(own.room, own.space)), 0.0)
            own.outside -= admitted
            own.admitted += admitted
            own.inflow += admitted
        fresh = _regain_speed(state, root, own, t)
        there = own.regaining + own.inflow
        own.regaining = maximum(there - fresh, 0.0)
        if some(own.early + own.dated > 0.0):
            early = own.early + own.dated
            dated = fresh * minimum(early / (there + TINY), 1.0)
            own.early = where(early - dated > _NOBODY, early - dated, 0.0)
        own.time_s += own.regaining + own.outside
        own.inflow = own.lag_s = own.dated = 0.0
    if root.choice and t % _CHOICE_S == 0:
        _choose_lanes(net, state, root)
    for s in range(root.first_stream, root.end_stream):
        stream, mine = net.streams[s], state.streams[s]
        mine.time_s += _take(net, state, s, fresh - dated, dated)
        mine.due += (mine.joined - mine.due) * stream.smoothing
        keep(state.past, stream.due, stream.mask, t + 1, mine.due)
        keep(state.past, stream.left, stream.mask, t + 1, state.gates[stream.last_gate].count)
        state.gates[stream.first_gate].come = mine.joined + stream.share * own.regaining


@step
def join_quietly(net: Network, state: State, r: int, t: int) -> None:
    """Likewise for a quiet tree."""
    root, own = net.roots[r], state.roots[r]
    count, content = own.inflow, 0.0
    if root.entry >= 0:
        own.outside += net.demand_vps[t * net.site.entries + root.entry].value
        admitted = maximum(minimum(own.outside, own.space), 0.0)
        own.outside -= admitted
        own.admitted += admitted
        own.time_s += own.outside
        count += admitted
    for s in range(root.first_stream, root.end_stream):
        stream, mine = net.streams[s], state.streams[s]
        mine.joined += count * stream.share + own.dated * (stream.earlier_share - stream.share)
        mine.time_s += mine.joined - mine.gone
        content += mine.joined - mine.gone
    own.space = root.storage - content
    own.inflow = own.dated = 0.0
