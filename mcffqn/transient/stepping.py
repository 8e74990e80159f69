"""The time loop of the transient model."""

import hashlib
from collections.abc import Callable
from pathlib import Path

from mcffqn.arrays import FloatArray, kernel
from mcffqn.transient.greens import fill_seconds
from mcffqn.transient.records import History, Network, Records, State, Trace, step
from mcffqn.transient.serving import admit, reached, serve
from mcffqn.transient.spillback import fill_section, find_overflow, hold_behind_overflow

_UNLIMITED = 1e9
Loop = Callable[[Network, State, History, Trace, FloatArray, FloatArray, Records], int]


@step
def _second(
    net: Network, state: State, past: History, trace: Trace, shown: Records, period: int, t: int
) -> None:
    """Step the whole network from t to t + 1."""
    mask = past.entered.shape[1] - 1
    now, before = (t + 1) & mask, t & mask
    streams = net.streams[period]
    for s in range(len(streams)):
        past.entered[s, now] = past.entered[s, before]
        past.regular[s, now] = past.regular[s, before]
    for s in range(len(streams)):
        stream = streams[s]
        total = reached(net, past, period, s, t + 1)
        moved = total - past.arrived[s, before]
        past.arrived[s, now] = total
        if stream.queue >= 0:
            queue = state.queues[stream.queue]
            queue.arrivals = moved
            moved = serve(net, state, past, trace, shown, period, stream.queue, t)
            past.variance[s, now], past.skew[s, now] = queue.variance, queue.skew
        past.through[stream.last_gate, now] = past.through[stream.last_gate, before] + moved
    for r in range(len(net.roots)):
        if net.roots[r].entry >= 0:
            admit(net, state, past, period, r, t)
        state.roots[r].room, state.roots[r].jam = _UNLIMITED, 0.0
    for s in range(len(streams)):
        own = state.streams[s]
        own.regaining += past.coming[s, now]
        past.coming[s, now] = 0.0
        past.due[s, now] = past.due[s, before] + own.regaining * streams[s].linger
        own.regaining *= 1.0 - streams[s].linger
        own.time_s += past.entered[s, now] - past.through[streams[s].last_gate, now]
    for c in range(net.channels.shape[1]):
        find_overflow(net, state, past, period, c, t + 1)
    hold_behind_overflow(net, state, past, period, t + 1)
    for i in range(len(net.sections)):
        fill_section(net, state, past, trace, period, net.sections[i], t)
    for q in range(net.queues.shape[1]):
        trace.queues[6, t, q] = state.channels[net.queues[period, q].channel].chance


def _compiled(sources: str) -> Loop:
    def run(
        net: Network,
        state: State,
        past: History,
        trace: Trace,
        spans: FloatArray,
        bounds: FloatArray,
        seconds: Records,
    ) -> int:
        fill_seconds(net, spans, bounds, seconds)
        start = 0
        for period in range(len(net.period_ends)):
            for t in range(start, net.period_ends[period]):
                _second(net, state, past, trace, seconds[t], period, t)
            start = net.period_ends[period]
        # numba's cache watches only this file, and the values that a function closes over.
        return len(sources)

    return kernel(run)


def _checksum() -> str:
    files = sorted(Path(__file__).parent.glob("*.py"))
    compiled = [text for text in map(Path.read_bytes, files) if b"@step" in text]
    return hashlib.sha256(b"".join(compiled)).hexdigest()


run = _compiled(_checksum())
