"""Vehicles that belong to the queue beyond a junction, but stand before it.

They join that queue at once, as they would on a road without the junction, so that it keeps its
whole distribution. Only their place is kept apart: they are *backed up*, and counted before the
line until there is room. That holds for all that overflows onto a main road, and for the lasting
part of an overflow at any other junction. The rule is ours.
"""

from mcffqn.compiling import step
from mcffqn.transient.loop.records import TINY, Network, Row, State
from mcffqn.transient.loop.vectors import maximum, minimum, some, where

_SHARING_ROOM = 0.25
"""Those bound for a lane beside the full one are backed up at least this often."""
_LEAST_PACE = 0.2
"""They move up at the saturation flow times their chance, and at least at this part of it."""
_LAST_VEH = 1e-3


@step
def _go_on(net: Network, state: State, service: Row, own: Row, count: float, part: float) -> None:
    """Move some over the line. This part of those who stay before it are a lasting queue."""
    end = state.gates[net.streams[service.stream].last_gate]
    end.count += count
    own.backed_up -= count
    waiting = state.streams[service.stream].gone - end.count
    end.lasting = part * waiting
    # A lane's movements lead to different roads, and each has its say by those that it keeps.
    say = minimum(own.backed_up / maximum(waiting, _LAST_VEH), 1.0)
    end.lasting_chance += say * (state.roots[service.target].lasting_chance - end.lasting_chance)


@step
def keep_back(net: Network, state: State, service: Row, count: float) -> float:
    """Of those who cross a line that is not a main road's, back up as many as are still wanted."""
    root = state.roots[service.target]
    part = state.channels[service.enters].lasting_chance / (root.lasting_chance + TINY)
    kept = minimum(count * minimum(maximum(part, _SHARING_ROOM), 1.0), root.to_back_up)
    root.to_back_up -= kept
    root.backed_up += kept
    return kept


@step
def release(net: Network, state: State, first: int, kept_out: float, lasting: float) -> float:
    """Let all but `kept_out` of those backed up on a main road go on; return how many stay.

    Those behind a full lane stay first. `lasting` is the part of them that is a lasting queue.
    """
    v, behind_full, others, first_part, rest = first, 0.0, 0.0, 0.0, 0.0
    if some(kept_out > 0.0):
        while v >= 0:
            service, backed_up = net.services[v], state.services[v].backed_up
            stuck = minimum(backed_up, state.channels[service.enters].overflow)
            behind_full, others = behind_full + stuck, others + backed_up - stuck
            v = service.next_feeder
        v, first_part = first, minimum(kept_out / (behind_full + TINY), 1.0)
        rest = minimum(maximum(kept_out - behind_full, 0.0) / (others + TINY), 1.0)
    while v >= 0:
        service, own = net.services[v], state.services[v]
        stuck = minimum(own.backed_up, state.channels[service.enters].overflow)
        stay = stuck * first_part + (own.backed_up - stuck) * rest
        _go_on(net, state, service, own, own.backed_up - stay, lasting)
        v = service.next_feeder
    return behind_full * first_part + others * rest


@step
def let_in(net: Network, state: State, root: Row, own: Row, inside: float, now: int) -> None:
    """Let those backed up before other lines go on, as their signals and the room allow.

    `inside` counts them and those in the root's section.
    """
    each = 1.0 / (own.backed_up + TINY)
    spare = minimum(own.backed_up - own.to_back_up, root.storage - inside + own.backed_up)
    part = where(own.backed_up < _LAST_VEH, 1.0, maximum(spare, 0.0) * each)
    # The queue beyond has already served these, so they cannot wait for a green.
    overdue = maximum(own.backed_up - inside, 0.0) * each
    v, own.backed_up = root.feeder, 0.0
    while v >= 0:
        service, mine = net.services[v], state.services[v]
        most = service.saturation_vps * service.lanes * maximum(own.lasting_chance, _LEAST_PACE)
        if service.head >= 0 and service.on_red_vps <= 0.0:
            most = where(now <= state.heads[service.head].end_s + 1.0, most, 0.0)
        going = maximum(minimum(mine.backed_up * part, most), mine.backed_up * overdue)
        _go_on(net, state, service, mine, going, 1.0)
        mine.backed_up_s += mine.backed_up
        own.backed_up += mine.backed_up
        v = service.next_feeder
