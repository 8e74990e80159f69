"""Putting a site's tables together for the time loop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcffqn.arrays import FloatArray, IntArray
from mcffqn.parameters.transient import TransientParameters
from mcffqn.traffic.discharge import Discharge
from mcffqn.transient.loop import records
from mcffqn.transient.loop.records import QUEUE, Network
from mcffqn.transient.tables import quiet
from mcffqn.transient.tables.indices import starts, summed
from mcffqn.transient.tables.junctions import Junctions, earlier
from mcffqn.transient.tables.loading import Loading
from mcffqn.transient.tables.roads import Travel, travel
from mcffqn.transient.tables.storage import channel_table, section_limits

_DETECTOR_S = 18
"""A detector looks up to this much further back than a stream's own lag."""
_RING_PADDING = 8
"""Rings a power of two apart would all compete for the same few lines of the processor's cache."""


@dataclass(frozen=True)
class Tables:
    """A network, and what its results are read with."""

    network: Network
    """Its tables with periods are [period, item]."""
    loading: Loading
    discharge: Discharge
    travel: Travel
    longer_s: FloatArray
    limits: FloatArray
    past_length: int
    signal_order: IntArray
    """The scenario's signals in the order of the groups."""


class _Rings:
    """Hands out stretches of the past. The first is long enough for anybody, and stays zero."""

    def __init__(self, longest: int) -> None:
        self.length = longest + _RING_PADDING

    def take(self, lengths: IntArray, wanted: Any) -> IntArray:
        sizes = (lengths + _RING_PADDING) * wanted
        first, self.length = self.length + np.cumsum(sizes) - sizes, self.length + int(sizes.sum())
        return np.where(wanted, first, 0)


def _ring_lengths(back_s: FloatArray) -> IntArray:
    return np.asarray(2 ** np.ceil(np.log2(back_s + 3))).astype(np.int64)


def _table(dtype: np.dtype[np.void], shape: int | tuple[int, ...], **columns: Any) -> Any:
    table = np.zeros(shape, dtype)
    for name, column in columns.items():
        table[name] = column
    return table


def _spans(name: str, first: IntArray) -> dict[str, IntArray]:
    return {f"first_{name}": first[:-1], f"end_{name}": first[1:]}


def tables(loading: Loading, p: TransientParameters) -> Tables:
    """A site's tables under these parameters."""
    site, demand, scenario = loading.site, loading.demand, loading.scenario
    discharge = Discharge(site.turns, demand.mixes, p)
    times, channels = travel(loading, discharge), channel_table(loading, discharge)
    junctions, limits = Junctions(loading, discharge, channels), section_limits(loading)
    streams, gates, rings = _streams(loading, times, junctions, channels)
    roots = _roots(loading, junctions, streams, gates, limits, rings)
    members, holds, opening = site.members, site.holds, site.opening
    layout, movement = site.layout, scenario.movement
    in_group = [
        layout.group_of[movement(s.movements[0]).source] if s.movements else site.roots.group[0]
        for s in scenario.signals
    ]
    order, groups = np.argsort(in_group, kind="stable"), np.unique(site.roots.group)
    edges = np.append(groups, groups[-1] + 1)
    network = Network(
        site=_table(
            records.SITE,
            1,
            seconds=scenario.duration_s,
            groups=len(groups),
            signals=len(order),
            streams=site.streams.count,
            gates=len(gates),
            services=site.services.count,
            roots=len(roots),
            channels=site.channels.count,
            holds=holds.count,
            sections=len(limits),
            movements=len(scenario.movements),
            entries=len(scenario.entries),
            lane_groups=(site.streams.kind == QUEUE).sum(),
            lane_choice=p.lane_choice,
            merge_blocking=p.merge_blocking,
        ),
        periods=_table(records.PERIOD, demand.periods, end_s=np.cumsum(demand.lengths_s)),
        groups=_table(
            records.GROUP,
            len(groups),
            **_spans("root", np.searchsorted(site.roots.group, edges)),
            **_spans("signal", np.searchsorted(np.sort(in_group), edges)),
        ),
        roots=roots,
        gates=gates,
        heads=_table(
            records.HEAD, len(site.heads), service=[site.services_of[m][0] for m in site.heads]
        ),
        foes=junctions.foes,
        members=_table(
            records.MEMBER,
            members.count,
            gate=members.gate,
            end=members.end,
            count=gates["count"][members.end],
            surplus=streams["surplus"][0, members.stream],
            mask=streams["mask"][0, members.stream],
            at_line=~site.is_cell[members.end],
        ),
        sections=_table(
            records.SECTION,
            len(limits),
            **_spans("cell", starts(opening.place, len(limits))),
            index=site.placed.section,
            storage=limits[site.placed.section],
        ),
        cells=_table(records.CELL, opening.count, gate=opening.gate),
        demand_vps=demand.per_second_vps.view(records.NUMBER),
        curves=junctions.curves.ravel().view(records.NUMBER),
        streams=streams,
        services=junctions.services,
        channels=channels,
        holds=_table(
            records.HOLD,
            (demand.periods, holds.count),
            gate=holds.gate,
            channel=holds.channel,
            ratio=holds.felt
            * loading.share[:, holds.stream]
            / np.maximum(loading.channel_share[:, holds.channel], 1e-3),
        ),
    )
    return Tables(
        network, loading, discharge, times, junctions.longer_s, limits, rings.length, order
    )


def _streams(
    loading: Loading, times: Travel, junctions: Junctions, channels: Any
) -> tuple[Any, Any, _Rings]:
    """The tables of streams and gates."""
    site, own, services = loading.site, loading.site.streams, junctions.services
    first, last = site.first_gates[:-1], site.first_gates[1:] - 1
    first_service, of = starts(site.services.stream, own.count), site.cells.stream
    is_quiet, controlled = loading.quiet[own.root], own.kind == QUEUE

    def mean(by_service: FloatArray) -> FloatArray:
        return summed(site.services.stream, by_service * loading.within, own.count)

    wave_s = np.zeros(own.count)
    np.maximum.at(wave_s, site.members.stream, channels["wave_s"][0, site.members.channel])
    lengths = _ring_lengths(np.maximum(times.lag_s[last] + _DETECTOR_S * own.signalised, wave_s))
    rings, held = _Rings(int(lengths.max())), np.zeros(len(of), dtype=bool)
    held[site.holds.gate] = True
    gates = _table(
        records.GATE, len(of), stream=of, movement=site.cells.movement, lag_s=times.lag_s
    )
    gates["count"] = rings.take(lengths[of], ~is_quiet[of] & (np.arange(len(of)) > first[of]))
    gates["held"] = np.where(held, rings.take(lengths[of], held & ~is_quiet[of]), -1)
    capacity_vps, stay_s = quiet.steady_state(loading, junctions, times)
    waiting = np.zeros(own.count)
    np.maximum.at(waiting, site.services.stream, junctions.waiting[0])
    streams = _table(
        records.STREAM,
        loading.share.shape,
        kind=own.kind,
        first_gate=first,
        last_gate=last,
        **_spans("service", first_service),
        lane_group=np.where(controlled, np.cumsum(controlled) - 1, -1),
        channel=np.maximum(own.channel, 0),
        due=rings.take(lengths, ~is_quiet),
        left=gates["count"][last],
        surplus=rings.take(lengths, ~is_quiet & controlled),
        mask=lengths - 1,
        can_be_held=summed(of, held.astype(float), own.count) > 0,
        mixed=own.choice | (np.diff(first_service) > 1),
        lag_s=np.where(is_quiet, stay_s, times.lag_s[last]),
        share=loading.share,
        earlier_share=earlier(loading.share),
        smoothing=1 / np.where(is_quiet, stay_s, 1 + times.dispersion_s),
        initial=loading.start_counts[first],
        lanes=own.lanes,
        depth=own.lanes * (1 + waiting),
        per_depth=1 / np.maximum(own.lanes * (1 + waiting), 1),
        randomness=mean(junctions.randomness),
        saturation_vps=np.where(
            is_quiet, capacity_vps, mean(services["saturation_vps"] * services["lanes"]) + 1e-6
        ),
        flow_vps=loading.flows_vps,
    )
    return streams, gates, rings


def _roots(
    loading: Loading,
    junctions: Junctions,
    streams: Any,
    gates: Any,
    limits: FloatArray,
    rings: _Rings,
) -> Any:
    """The table of roots."""
    site, own = loading.site, loading.site.roots
    first_channel = starts(site.channels.root, own.count)[:-1]
    queueing = summed(site.channels.root, site.channels.queues * 1.0, own.count)
    lag_s = np.zeros(own.count)
    np.maximum.at(lag_s, site.services.target, junctions.longest_lag_s)
    lengths, coupled = _ring_lengths(lag_s), own.fed.copy()
    shared = site.is_cell[site.members.end] & site.channels.queues[site.members.channel]
    coupled[site.channels.root[site.members.channel[shared]]] = True
    holding = quiet.storage(loading, streams["lag_s"][0], gates["lag_s"], limits)
    return _table(
        records.ROOT,
        own.count,
        **_spans("stream", starts(site.streams.root, own.count)),
        **_spans("section", starts(site.placed.root, own.count)),
        **_spans("hold", starts(site.holds.root, own.count)),
        first_channel=first_channel,
        end_channel=first_channel + queueing,
        entry=own.entry,
        main=junctions.main,
        feeder=junctions.feeder,
        ring=rings.take(lengths, own.fed & ~loading.quiet),
        mask=lengths - 1,
        fed=own.fed,
        quiet=loading.quiet,
        coupled=coupled,
        abreast=own.abreast,
        choice=summed(site.streams.root, site.streams.choice * 1.0, own.count) > 0,
        storage=np.where(loading.quiet, holding, limits[own.section]),
    )
