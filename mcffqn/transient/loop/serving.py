"""One second at the end of each stream: who arrives, who may go, and where they go."""

from mcffqn.compiling import step
from mcffqn.transient.loop.backing_up import keep_back
from mcffqn.transient.loop.distribution import (
    arrive,
    depart,
    discharge,
    expected,
    variance,
)
from mcffqn.transient.loop.giving_way import AFTER_GREEN_S, chance_of_gap, shown, sneaking
from mcffqn.transient.loop.records import EXIT, MERGE, QUEUE, TINY, Network, Row, State
from mcffqn.transient.loop.rings import ago, keep
from mcffqn.transient.loop.vectors import maximum, minimum, some, where

_SLACK = 1e-4
"""No movement sends more than it has, give or take this much rounding."""
_STANDSTILL = 1e-9
"""Rounding must not decide whether a queue before a full road moves."""
_FILLING = 2.5
"""Arrivals count as even once a road's chance of being full is one in this many: then it takes
only what leaves it. Ours."""


@step
def _reached(net: Network, state: State, stream: Row, now: int) -> float:
    """The cumulative count at a stream's end: all that are due, less those held on the way."""
    total = ago(state.past, stream.due, stream.mask, now, maximum(stream.lag_s, 1.0))
    if stream.can_be_held:
        held = 0.0
        for g in range(stream.first_gate + 1, stream.last_gate):
            gate = net.gates[g]
            if gate.held >= 0:
                rest_s = maximum(stream.lag_s - gate.lag_s, 1.0)
                held = maximum(held, ago(state.past, gate.held, stream.mask, now, rest_s))
        total -= held
    return total


@step
def _signalised(
    net: Network, state: State, service: Row, own: Row, t: int
) -> tuple[float, float, float, float]:
    """A signalised lane's rate, free passage, lateness and sneakers; and set its hindrance."""
    head = state.heads[service.head]
    rate = free = sneak = 0.0
    late = 1.0
    if some(t < head.end_s + AFTER_GREEN_S):
        rate, free, late = shown(net, head, service, own, t)
        rate, free = rate * head.clear, free * head.clear
        if service.sneakers > 0.0:
            sneak = sneaking(head, service, t)
    giving_way = (t + 0.5 < head.end_s) & (t + 0.5 >= head.protected_s)
    if service.on_red_vps > 0.0:
        red = (t + 0.5 >= head.end_s) & (t + 0.5 >= head.yellow_s)
        rate, late = where(red, service.on_red_vps, rate), where(red, 0.0, late)
        own.lag_s = where(red, service.yield_lag_s, own.lag_s)
        giving_way = giving_way | red
    own.hindered = where(t + 0.5 < head.protected_s, 0.0, own.hindered)
    if some(giving_way):
        own.hindered = where(giving_way, 1.0 - chance_of_gap(net, state, service, t), own.hindered)
    return rate, free, late, sneak


@step
def _receiving(
    net: Network, state: State, service: Row, own: Row, rate: float
) -> tuple[float, float]:
    """The rate that the road ahead takes, and the chance that it takes a vehicle at speed."""
    root = state.roots[service.target]
    if service.runs_on:
        return rate, minimum(service.lanes, 1.0)
    if net.roots[service.target].main >= 0:
        full, taken = maximum(root.jam, state.channels[service.enters].chance), 1.0
        if some(full > 0.0):
            taken = (1.0 - full) / (1.0 - full + net.site.merge_blocking * full + TINY)
        return rate * taken, minimum(service.lanes, 1.0) * taken
    room, taken = maximum(root.room, 0.0), 1.0 - root.jam
    if some(rate * own.first > room):
        rate = minimum(rate, room / (own.first + TINY))
    return rate * taken, minimum(minimum(service.lanes, 1.0), room) * taken


@step
def _open_services(
    net: Network, state: State, stream: Row, queue: Row, t: int
) -> tuple[float, float, float]:
    """Set what each movement of a queue may do now.

    Return its capacity, its chance of free passage, and the part of the second that is too late
    for all its movements.
    """
    capacity = free_passage = pace = claim = 0.0
    all_late = 1.0
    for v in range(stream.first_service, stream.end_service):
        service, own = net.services[v], state.services[v]
        rate, free, late, sneak = service.saturation_vps, 1.0, 0.0, 0.0
        if service.head >= 0:
            rate, free, late, sneak = _signalised(net, state, service, own, t)
        elif stream.kind == QUEUE:
            own.hindered, own.lag_s = (
                1.0 - chance_of_gap(net, state, service, t),
                service.free_lag_s,
            )
        else:
            own.lag_s = service.free_lag_s
        going = rate + free + sneak > 0.0
        if not some(going):
            own.rate = own.free = 0.0
            continue
        clear = where(going, 1.0 - own.hindered, 0.0)
        claim += own.first * clear
        all_late = minimum(all_late, where(going, late, 1.0))
        rate = rate * clear + sneak * own.hindered
        rate, taken = _receiving(net, state, service, own, rate * service.lanes)
        own.rate, own.free = rate, free * clear * taken
        capacity += own.first * rate
        free_passage += own.first * own.free
        pace += own.first * clear * taken
    moving = capacity + free_passage > _STANDSTILL
    queue.moving = where(moving, 1.0, 0.0)
    # A queue at red will set off at once, and those who yield to it know that.
    queue.pace, queue.claim = where(moving, pace, 1.0), where(moving, claim, 1.0)
    return capacity, free_passage, where(moving, all_late, 0.0)


@step
def _even_share(stream: Row, queue: Row) -> float:
    """The share of the arrivals that are evenly spaced, as an initial load is, and not Poisson."""
    return where(queue.arrived <= stream.initial, 1.0, minimum(_FILLING * queue.full, 1.0))


@step
def _step_queue(
    stream: Row, queue: Row, even: float, capacity: float, free: float, late: float
) -> None:
    """Step a queue's distribution through a second in which it moves under some plan."""
    regular = queue.arrivals * even * (1.0 - late)
    random = capacity * minimum(stream.randomness + 2.0 * (1.0 - queue.pace), 1.0)
    # Even arrivals that even service cannot match would never leave the queue empty.
    regular -= minimum(maximum(regular - (capacity - random), 0.0), random)
    poisson = queue.arrivals * (1.0 - late) - regular
    # With no even service left to finish it, the departure under way is a coin toss.
    toss = where((random >= capacity) & (regular <= 0.0) | (queue.moving <= 0.0), queue.credit, 0.0)
    if some(toss > 0.0):
        depart(queue, toss)
        queue.credit -= toss
    if some((late <= 0.0) & (queue.late > 0.0)):
        arrive(queue, where(late <= 0.0, queue.late, 0.0), 0.0, 1.0)
    queue.late = where(late <= 0.0, 0.0, queue.late + queue.arrivals * late)
    if some(late > 0.0):
        free /= maximum(1.0 - late, 1e-9)
    passing = minimum(regular, stream.saturation_vps) * free * (1.0 - queue.busy)
    credit = queue.credit + maximum(capacity, passing) - random - regular
    unqueued = free * (1.0 - poisson / maximum(stream.saturation_vps - regular, 1e-9))
    queue.credit = maximum(credit, 0.0)
    arrive(queue, poisson, queue.credit - credit, 1.0 - minimum(maximum(unqueued, 0.0), 1.0))
    discharge(queue, random)


@step
def _wait_at_red(queue: Row, even: float) -> None:
    """What `_step_queue` comes to when nobody can go."""
    if some(queue.credit + queue.late > 0.0):
        depart(queue, queue.credit)
        arrive(queue, queue.late, 0.0, 1.0)
        queue.credit = queue.late = 0.0
    arrive(queue, queue.arrivals * (1.0 - even), queue.arrivals * even, 1.0)


@step
def _cross(
    net: Network, state: State, stream: Row, queue: Row, v: int, count: float, lost_s: float
) -> None:
    """Move vehicles over a service's line, with the time that they will lose beyond it."""
    service, own = net.services[v], state.services[v]
    root = state.roots[service.target]
    if service.runs_on:
        own.backed_up += count
    else:
        over = count
        if service.backs_up and some(root.to_back_up > 0.0):
            kept = keep_back(net, state, service, count)
            own.backed_up += kept
            over -= kept
        root.space -= over
        root.room -= count
        state.gates[stream.last_gate].count += over
    root.inflow += count
    root.lag_s += lost_s
    root.dated += count * queue.earlier
    own.lost_s += lost_s
    own.passed += count
    if stream.mixed:
        own.first -= count * stream.per_depth
        own.content = maximum(own.content - count, 0.0)


@step
def _move_up(state: State, stream: Row, queue: Row, sent: float) -> None:
    """Let others take the places of those who have gone."""
    queue.gone += sent
    if stream.mixed:
        for v in range(stream.first_service, stream.end_service):
            state.services[v].first += sent * state.services[v].share * stream.per_depth
    if some(queue.earlier > 0.0):
        first = minimum(sent, queue.ahead)
        queue.ahead -= first
        queue.behind -= (sent - first) * queue.earlier


@step
def _send(
    net: Network, state: State, stream: Row, queue: Row, wanted: float, busy: float, owed: float
) -> None:
    """Share departures among a queue's movements, and pass on as many as fit."""
    shared = stream.end_service - stream.first_service > 1
    waited, driving = busy + 1e-9, queue.arrivals * (1.0 - busy) + 1e-9
    queued = total = 1e-100
    for v in range(stream.first_service, stream.end_service):
        own = state.services[v]
        queued += own.first * (own.rate * waited + owed)
        total += own.first * (own.rate * waited + owed + own.free * driving)
    each, sent = 1.0 / total, 0.0
    from_queue = queued * each
    for v in range(stream.first_service, stream.end_service):
        service, own = net.services[v], state.services[v]
        count = wanted
        if shared:
            weight = (own.rate * waited + owed + own.free * driving) * each
            count = minimum(
                own.first * minimum(wanted * weight, stream.depth), own.content + _SLACK
            )
        if not service.runs_on:
            count = minimum(count, maximum(state.roots[service.target].space, 0.0))
        waited_s = own.lag_s + own.hindered * (service.yield_lag_s - own.lag_s)
        lost_s = count * (service.free_lag_s + from_queue * (waited_s - service.free_lag_s))
        _cross(net, state, stream, queue, v, count, lost_s)
        sent += count
    _move_up(state, stream, queue, sent)


@step
def _flows_freely(net: Network, state: State, stream: Row, queue: Row) -> bool:
    """Whether nothing, under any plan, holds up a stream that has right of way."""
    length, hindered = queue.arrived - queue.gone, 0.0
    for v in range(stream.first_service, stream.end_service):
        service = net.services[v]
        most = minimum(service.saturation_vps * service.lanes, stream.depth)
        hindered = maximum(hindered, maximum(length - most, 1.0 - service.lanes))
        if not service.runs_on:
            root = state.roots[service.target]
            hindered = maximum(hindered, maximum(root.jam, state.channels[service.enters].chance))
            hindered = maximum(hindered, stream.lanes - minimum(root.room, root.space))
    return not some(hindered > 0.0)


@step
def _pass_freely(net: Network, state: State, stream: Row, queue: Row) -> None:
    """What serving comes to then."""
    sent = maximum(queue.arrived - queue.gone, 0.0)
    for v in range(stream.first_service, stream.end_service):
        service, own = net.services[v], state.services[v]
        count = sent * own.first
        _cross(net, state, stream, queue, v, count, count * service.free_lag_s)
    queue.busy, queue.pace, queue.claim, queue.moving = 0.0, 1.0, 1.0, 1.0
    _move_up(state, stream, queue, sent)


@step
def serve(net: Network, state: State, s: int, t: int) -> None:
    """Step one stream's end through the second from t."""
    stream, queue = net.streams[s], state.streams[s]
    queue.arrivals = maximum(_reached(net, state, stream, t + 1) - queue.arrived, 0.0)
    queue.arrived += queue.arrivals
    if stream.kind == EXIT:
        queue.gone = state.gates[stream.last_gate].count = queue.arrived
        return
    if stream.kind == MERGE and _flows_freely(net, state, stream, queue):
        _pass_freely(net, state, stream, queue)
        return
    capacity, free, late = _open_services(net, state, stream, queue, t)
    queue.offered += capacity
    busy, length, owed = queue.busy, maximum(queue.arrived - queue.gone, 0.0), 0.0
    if stream.kind == QUEUE:
        even = _even_share(stream, queue)
        if some(queue.moving > 0.0):
            _step_queue(stream, queue, even, capacity, free, late)
        else:
            _wait_at_red(queue, even)
        keep(state.past, stream.surplus, stream.mask, t + 1, variance(queue) - expected(queue))
        owed = minimum(queue.owed, queue.owed_vps)
        queue.owed -= owed
        wanted = maximum(length - queue.late - queue.owed - expected(queue), 0.0)
        wanted = where(queue.moving + owed > 0.0, wanted, 0.0)
    else:
        wanted = minimum(length, capacity)
        queue.busy = minimum(length - wanted, 1.0)
    if some(wanted > 0.0):
        _send(net, state, stream, queue, wanted, busy, owed)


@step
def pass_quietly(net: Network, state: State, s: int) -> None:
    """A quiet stream lets out a share of its content each second, by its mean time in it."""
    stream, queue = net.streams[s], state.streams[s]
    leaving, sent = (queue.joined - queue.gone) * stream.smoothing, 0.0
    for v in range(stream.first_service, stream.end_service):
        service = net.services[v]
        root = state.roots[service.target]
        count = minimum(leaving * service.share * (1.0 - root.jam), maximum(root.space, 0.0))
        root.space -= count
        root.inflow += count
        root.lag_s += count * service.free_lag_s
        state.services[v].passed += count
        sent += count
    queue.arrived = queue.gone = queue.gone + (leaving if stream.kind == EXIT else sent)
    queue.offered += stream.saturation_vps
