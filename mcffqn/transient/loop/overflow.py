"""How many vehicles a channel cannot take.

Space frees by a backward wave, so a lane is full at some point when more have come to it than
had left its end a wave's travel earlier, plus what fits between (Newell 1993). The overflow is
the expected excess of that number.

A part of it is *lasting*: it comes from a queue that outlives its greens, and so stands there
cycle after cycle in some runs and never in others. The rest comes and goes with chance arrivals.
The split is ours: the variance beyond Poisson's, over the whole.
"""

from mcffqn.compiling import step
from mcffqn.transient.loop.distribution import tail
from mcffqn.transient.loop.records import TINY, Network, Row, State
from mcffqn.transient.loop.rings import ago
from mcffqn.transient.loop.vectors import maximum, minimum, some, where

_NOBODY = 0.03
"""A lasting overflow of fewer vehicles is followed no further."""
_LEAST_SPREAD = 0.01
"""Keeps the overflow of a perfectly even queue continuous."""
_FLOWING_VPS = 0.5
"""At this flow in a lane, moving vehicles fill a junction that standing ones keep clear. Ours."""
_LONGEST_VEH = 60.0
"""In the runs that have one, a queue from beyond is on average at most this long. Ours."""
_CERTAIN_SHAPE = 0.15
"""The squared variation of such a queue that every run has. A rare one is exponential. Ours."""


@step
def _mix_in(
    own: Row, room: float, load: float, spread: float, skew: float, stuck: float, chance: float
) -> None:
    """Add the runs in which a lasting queue further on reaches into the channel.

    They are a share `chance` of all. Its length there is gamma-distributed, and its mean over all
    runs is `stuck`.
    """
    chance = where(stuck > 0.0, minimum(maximum(chance, stuck / (stuck + _LONGEST_VEH)), 1.0), 0.0)
    size, shape = stuck / (chance + TINY), 1.0 - (1.0 - _CERTAIN_SHAPE) * chance
    varied = shape * size * size
    third = spread * skew + 2.0 * shape * size * varied
    excess, likely = tail(room - size, spread + varied, third / (spread + varied + TINY))
    added = chance * maximum(minimum(excess, load + size) - own.overflow, 0.0)
    own.overflow += added
    own.lasting += added
    own.chance += chance * (likely - own.chance)
    own.lasting_chance += chance * (likely - own.lasting_chance)


@step
def _spread(net: Network, state: State, channel: Row, load: float, now: int) -> float:
    """Arrivals since the wave set out are Poisson, and independent of the queue that it left."""
    spread = load
    for m in range(channel.first_member, channel.end_member):
        member = net.members[m]
        if member.at_line:
            spread += ago(state.past, member.surplus, member.mask, now, channel.wave_s)
    return maximum(spread, _LEAST_SPREAD * load)


@step
def find_overflow(
    net: Network, state: State, channel: Row, own: Row, now: int
) -> tuple[float, float]:
    """Set how many vehicles a channel cannot take, and the chance of any; return load, outflow."""
    load = left = stuck = weighted = 0.0
    for m in range(channel.first_member, channel.end_member):
        member = net.members[m]
        gate, end = state.gates[member.gate], state.gates[member.end]
        gone = ago(state.past, member.count, member.mask, now, channel.wave_s)
        gate.overflow = maximum(gate.come - gone, 0.0)
        load, left = load + gate.overflow, left + gone
        stuck, weighted = stuck + end.lasting, weighted + end.lasting * end.lasting_chance
    outflow, own.left = left - own.left, left
    own.overflow = own.chance = own.lasting = own.lasting_chance = 0.0
    matters, each = (load > channel.harmless) | (stuck > _NOBODY), 0.0
    if some(matters):
        mine = maximum(load - where(stuck > _NOBODY, stuck, 0.0), 0.0)
        spread, room = _spread(net, state, channel, mine, now), channel.storage - mine
        # A negative binomial's third moment is its variance times this.
        skew = maximum(2.0 * spread / (mine + TINY) - 1.0, 0.0)
        if channel.kept_clear > 0.0:
            moving = minimum(outflow * (1.0 / (_FLOWING_VPS * channel.lanes)), 1.0)
            room -= channel.kept_clear * (1.0 - moving)
        excess, likely = tail(room, spread, skew)
        own.overflow = where(matters, minimum(excess, mine), 0.0)
        own.chance = where(matters, likely, 0.0)
        lasting = maximum(1.0 - mine / (spread + TINY), 0.0)
        own.lasting, own.lasting_chance = own.overflow * lasting, own.chance * lasting
        if some(stuck > _NOBODY):
            _mix_in(own, room, mine, spread, skew, load - mine, weighted / (stuck + TINY))
        each = 1.0 / (load + TINY)
    for m in range(channel.first_member, channel.end_member):
        gate = state.gates[net.members[m].gate]
        gate.lasting, gate.lasting_chance = gate.overflow * each * own.lasting, own.lasting_chance
        gate.overflow *= each * own.overflow
    return load, outflow
