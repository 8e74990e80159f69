"""Where the queued vehicles stand: the feedback of the network.

What does not fit in a section stands in the one upstream, or is backed up before a junction.
"""

from mcffqn.compiling import step
from mcffqn.transient.loop.backing_up import let_in, release
from mcffqn.transient.loop.overflow import find_overflow
from mcffqn.transient.loop.records import TINY, UNLIMITED, Network, Row, State
from mcffqn.transient.loop.rings import ago, keep
from mcffqn.transient.loop.vectors import maximum, minimum, some, where

_CREEPING_VPS = 0.2
"""A full lane that moves more slowly than this lets in less than its usual flow. Ours."""


@step
def _channels(net: Network, state: State, root: Row, own: Row, now: int) -> None:
    """Find each channel's overflow, and tell the junction that feeds the tree."""
    room, jam = 0.0 if root.abreast else UNLIMITED, 0.0
    limited, own.lasting, own.lasting_chance = False, 0.0, 0.0
    for c in range(root.first_channel, root.end_channel):
        channel, mine = net.channels[c], state.channels[c]
        load, outflow = find_overflow(net, state, channel, mine, now)
        if not channel.opens_root or channel.share <= 0.0:
            continue
        own.lasting += mine.lasting
        own.lasting_chance = maximum(own.lasting_chance, mine.lasting_chance)
        if root.main >= 0:
            jam = maximum(jam, mine.chance * minimum(2.0 * channel.captive, 1.0))
            continue
        limited, free = True, channel.storage - load + outflow
        if root.abreast:
            room += free + channel.lanes
        else:
            room = minimum(room, free / channel.share + channel.lanes)
        stalled = maximum(1.0 - outflow / (_CREEPING_VPS * channel.lanes * channel.share), 0.0)
        passing = mine.chance - mine.lasting_chance
        jam = maximum(jam, passing * stalled * minimum(2.0 * channel.share, 1.0))
        for m in range(channel.first_member, channel.end_member):
            state.streams[net.gates[net.members[m].gate].stream].full = mine.chance
    own.room, own.jam = room if limited else UNLIMITED, jam


@step
def _hold_behind_overflow(net: Network, state: State, root: Row) -> None:
    """First in, first out: a full branch keeps back those bound for the others behind it."""
    for h in range(root.first_hold, root.end_hold):
        gate = state.gates[net.holds[h].gate]
        gate.held, gate.lasting = 0.0, where(gate.overflow > 0.0, gate.lasting, 0.0)
    for h in range(root.first_hold, root.end_hold):
        hold = net.holds[h]
        gate, channel = state.gates[hold.gate], state.channels[hold.channel]
        gate.held = maximum(gate.held, hold.ratio * channel.overflow)
        lasting = hold.ratio * channel.lasting
        longer = lasting > gate.lasting
        gate.lasting = where(longer, lasting, gate.lasting)
        gate.lasting_chance = where(longer, channel.lasting_chance, gate.lasting_chance)


@step
def _fill(net: Network, state: State, section: Row) -> None:
    """Move vehicles into a section, never past its storage. Those after it have been moved."""
    space = section.storage
    for i in range(section.first_cell, section.end_cell):
        gate = state.gates[net.cells[i].gate]
        gate.count = maximum(gate.count, gate[1].count)
        space -= gate.count - gate[1].count
    for i in range(section.first_cell, section.end_cell):
        gate = state.gates[net.cells[i].gate]
        more = gate.come - maximum(gate.overflow, gate.held) - gate.count
        more = maximum(minimum(more, space), 0.0)
        gate.count += more
        space -= more


@step
def _place_in_branches(net: Network, state: State, root: Row, own: Row, now: int) -> None:
    """Find the overflow of a tree of several sections, and fill all but a root that is fed."""
    for s in range(root.first_stream, root.end_stream):
        stream = net.streams[s]
        for g in range(stream.first_gate + 1, stream.last_gate):
            state.gates[g].come = ago(state.past, stream.due, stream.mask, now, net.gates[g].lag_s)
    _channels(net, state, root, own, now)
    _hold_behind_overflow(net, state, root)
    for i in range(root.first_section, root.end_section - root.fed):
        _fill(net, state, net.sections[i])
    for s in range(root.first_stream, root.end_stream):
        stream = net.streams[s]
        for g in range(stream.first_gate + 1, stream.last_gate):
            keep(state.past, net.gates[g].count, stream.mask, now, state.gates[g].count)
            if net.gates[g].held >= 0:
                keep(state.past, net.gates[g].held, stream.mask, now, state.gates[g].held)


@step
def spill_back(net: Network, state: State, r: int, now: int) -> None:
    """Place a tree's vehicles in its sections, and work out what more it can take."""
    root, own = net.roots[r], state.roots[r]
    if root.fed and root.end_section - root.first_section == 1:
        _channels(net, state, root, own, now)
    else:
        _place_in_branches(net, state, root, own, now)
    come = entered = left = overflow = 0.0
    for s in range(root.first_stream, root.end_stream):
        entrance = state.gates[net.streams[s].first_gate]
        come, entered = come + entrance.come, entered + entrance.count
        left, overflow = left + entrance[1].count, overflow + entrance.overflow
    inside = come - left
    if root.main >= 0:
        kept_out = maximum(minimum(overflow, inside), inside - root.storage)
        lasting = minimum(own.lasting / (kept_out + TINY), 1.0)
        inside -= release(net, state, root.main, kept_out, lasting)
    elif root.feeder >= 0:
        own.to_back_up = minimum(own.lasting, inside)
        if some(own.backed_up > 0.0):
            let_in(net, state, root, own, inside, now)
            own.to_back_up = maximum(own.to_back_up - own.backed_up, 0.0)
            inside -= own.backed_up
    own.space, own.waiting = root.storage - inside, own.outside if root.fed else come - entered
