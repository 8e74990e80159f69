"""The traffic on a layout: its periods, shares, mixes and flows, and which trees are quiet."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mcffqn.arrays import FloatArray, IntArray
from mcffqn.scenario import Scenario, Section
from mcffqn.scenario.outcome import LaneGroup
from mcffqn.scenario.profiles import Profile
from mcffqn.traffic.flows import period_demand_vps, section_mixes, spread
from mcffqn.transient.tables.indices import Indices, summed

REOPENING_S = 30
"""A queue stays in its lane when the next one opens, until newcomers have filled that too. Ours."""
RETURNING = 0.33
"""The share of a lane's flow that moves back into it past a closure, or just after one. Ours."""
_YIELDER = 2.0
"""To a driver who chooses a lane, a turner who may have to yield counts as this many. Ours."""
_BALANCING_ROUNDS = 40
_QUIET_VPS, _QUIET_LOAD = 45 / 3600, 0.25
"""A tree is quiet up to this mean flow, twice that in its busiest quarter of an hour, and this
degree of saturation where it gives way."""
_ROUGH_VPS, _ROUGH_GAP_S = 0.3, 6.0
"""A give-way's saturation flow and critical gap for that test, which no parameter may sway."""
_NEAR_QUEUE = 2
"""A main road is followed in full for this many trees back from a busy one."""
_MIX_GRAIN = 0.1
"""A period has a mix of its own only where a class's share is this far from its mean."""


class Demand:
    """What a scenario's traffic gives, whatever lanes it takes."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.starts_s = scenario, _period_starts(scenario)
        self.periods = len(self.starts_s)
        self.lengths_s = np.diff([*self.starts_s, scenario.duration_s])
        self.shares = np.array([self._by_period(m.share) for m in scenario.movements]).T
        """[period, movement]"""
        self.shares = self.shares.reshape(self.periods, len(scenario.movements))
        self.per_second_vps = np.ascontiguousarray(scenario.arrival_rates_vps.sum(axis=1).T)
        self.flows_vps = spread(scenario, period_demand_vps(scenario, self.starts_s).sum(axis=2)).T
        """[period, section]"""
        quarters = period_demand_vps(scenario, tuple(range(0, scenario.duration_s, 900)))
        self.peak_vps = spread(scenario, quarters.sum(axis=2)).max(axis=1)
        self.entering = scenario.arrival_rates_vps.sum(axis=2)
        """The vehicles of the period, by [entry, class]."""
        self.mean_mix = section_mixes(scenario, (0,))[:, 0]
        """[section, class]"""
        self.mixes, self.mix_of = self._mixes()
        """Each section's mean mix and then others, by [mix, class]; which, by [period, section]."""

    def mean(self, by_period: FloatArray) -> FloatArray:
        """The mean over the whole time."""
        return np.asarray(self.lengths_s @ by_period / self.scenario.duration_s)

    def _by_period(self, profile: Profile) -> list[float]:
        if profile.smooth:
            return list(profile.per_second(self.scenario.duration_s)[list(self.starts_s)])
        last = len(profile.values) - 1
        return [profile.values[min(start // profile.interval_s, last)] for start in self.starts_s]

    def _mixes(self) -> tuple[FloatArray, IntArray]:
        mix_of = np.tile(np.arange(len(self.mean_mix)), (self.periods, 1))
        if self.periods == 1:
            return self.mean_mix, mix_of
        own = section_mixes(self.scenario, self.starts_s).transpose(1, 0, 2)
        apart = np.abs(own - self.mean_mix).max(axis=2) > _MIX_GRAIN
        others, which = np.unique(own[apart].round(2) + 1e-9, axis=0, return_inverse=True)
        mix_of[apart] = len(self.mean_mix) + which.ravel()
        return np.concatenate([self.mean_mix, others / others.sum(axis=1, keepdims=True)]), mix_of


def _period_starts(scenario: Scenario) -> tuple[int, ...]:
    """The times from which turn shares, class shares or open lanes are other than before."""
    profiles = {movement.share for movement in scenario.movements}
    profiles |= {share for entry in scenario.entries for share in entry.class_shares}
    starts = {0}
    for closure in scenario.closures:
        starts |= {closure.start_s, closure.end_s, closure.end_s + REOPENING_S}
    for profile in profiles:
        changes = np.flatnonzero(np.abs(np.diff(profile.values)) > 1e-9) + 1
        starts.update((changes * profile.interval_s).tolist())
    return tuple(sorted(start for start in starts if start < scenario.duration_s))


class Loading:
    """A demand on a layout's lanes. Arrays that change with time are [period, item]."""

    def __init__(
        self, site: Indices, demand: Demand, lane_use: dict[str, tuple[float, ...]]
    ) -> None:
        self.site, self.demand, self.scenario = site, demand, demand.scenario
        streams, services = site.streams, site.services
        along = np.concatenate([demand.shares, np.ones((demand.periods, 1))], axis=1)
        reach = np.multiply.reduceat(along[:, site.cells.movement], site.first_gates[:-1], axis=1)
        self.of_root = reach[:, services.stream] * demand.shares[:, services.movement]
        """By service: its movement's share of the root's traffic."""
        self.lane_use = self._lane_use(lane_use)
        taken = self.of_root * self.lane_use
        onward = summed(site.turns.source, demand.shares, site.sections.count)
        leaving = reach * np.maximum(1 - onward[:, streams.section], 0.0)
        served = summed(services.stream, taken, streams.count)
        self.share = np.where(streams.own < 0, leaving, served)
        """By stream: of the root's traffic."""
        within = demand.shares[:, services.movement] * self.lane_use
        within += summed(services.stream, within, streams.count)[:, services.stream] <= 0
        self.within = within / summed(services.stream, within, streams.count)[:, services.stream]
        """By service: of its stream."""
        self.flows_vps = demand.flows_vps[:, site.roots.section[streams.root]] * self.share
        self.service_vps = demand.mean(self.flows_vps[:, services.stream] * self.within)
        members, count = site.members, site.channels.count
        self.channel_share = summed(members.channel, self.share[:, members.stream], count)
        choosing = summed(services.stream, taken * ~services.captive.astype(bool), streams.count)
        self.captive = summed(members.channel, (self.share - choosing)[:, members.stream], count)
        self.quiet = self._quiet()
        """By root."""
        self.source = streams.root[services.stream]
        self.runs_on = (services.main > 0) & ~self.quiet[self.source] & ~self.quiet[services.target]
        # A tree that is stepped first would be placed before it heard of those who were let in.
        later = (self.source > services.target) & ~self.quiet[self.source]
        self.backs_up = later & ~np.isin(services.target, services.target[self.runs_on])
        """By service: whether a lasting queue beyond its line reaches back through it."""

    def _lane_use(self, given: dict[str, tuple[float, ...]]) -> FloatArray:
        """Drivers with a choice spread themselves so that the lanes are equally loaded."""
        site, use = self.site, np.ones((self.demand.periods, self.site.services.count))
        sections = site.streams.section[site.services.stream]
        choosing = np.flatnonzero(np.isin(sections, site.streams.section[site.streams.choice]))
        if not len(choosing):
            return use
        stream = np.unique(site.services.stream[choosing], return_inverse=True)[1]
        movement = np.unique(site.services.movement[choosing], return_inverse=True)[1]
        width = site.streams.lanes[site.services.stream[choosing]]
        part, free, weight = (
            width.astype(float),
            np.ones(len(choosing), bool),
            np.ones(len(choosing)),
        )
        for i, (s, m) in enumerate(site.served[v] for v in choosing):
            weight[i] = _YIELDER if m.yields_to and m.turn != "through" else 1.0
            if len(shares := m.lane_use or given.get(m.id, ())) == len(m.lanes):
                lanes = site.layout.streams[s].cells[-1].lanes
                own = (share for n, share in zip(m.lanes, shares, strict=True) if n in lanes)
                part[i], free[i] = sum(own) + 1e-9, False
        load = weight * self.demand.shares[:, site.services.movement[choosing]] + 1e-9
        parts = np.tile(part, (self.demand.periods, 1))
        for _ in range(_BALANCING_ROUNDS):
            parts /= summed(movement, parts, len(choosing))[:, movement]
            per_lane = summed(stream, parts * load, len(choosing))[:, stream] / width
            parts /= np.where(free, per_lane, 1.0)
        use[:, choosing] = parts / summed(movement, parts, len(choosing))[:, movement]
        return use

    def _quiet(self) -> NDArray[np.bool_]:
        """The trees that can hold no queue to speak of."""
        site, demand, scenario = self.site, self.demand, self.scenario
        streams, services, roots = site.streams, site.services, site.roots
        busy = demand.mean(demand.flows_vps)[roots.section] > _QUIET_VPS
        busy |= (demand.peak_vps[roots.section] > 2 * _QUIET_VPS) | (scenario.initial_load > 0)
        foes_vps = summed(site.foes.service, self.service_vps[site.foes.foe], services.count)
        load = self.service_vps * np.exp(np.minimum(_ROUGH_GAP_S * foes_vps, 50)) / _ROUGH_VPS
        loaded = summed(services.stream, load, streams.count) > _QUIET_LOAD
        busy[streams.root[loaded | streams.signalised]] = True
        closed = [scenario.section_index[closure.section] for closure in scenario.closures]
        busy[site.placed.root[np.isin(site.placed.section, closed)]] = True
        source = streams.root[services.stream]
        busy[source[np.isin(roots.section[services.target], closed)]] = True
        for _ in range(_NEAR_QUEUE):
            busy[source[(services.main > 0) & busy[services.target]]] = True
        return np.asarray(~busy)

    def open_lanes(self, section: Section, lanes: frozenset[int]) -> FloatArray:
        """How many of these lanes are open, by period."""
        starts, counts = np.array(self.demand.starts_s), []
        for after_s in (0, REOPENING_S):
            is_open = np.ones((section.lanes, len(starts)))
            for c in self.scenario.closures:
                if c.section == section.id:
                    is_open[c.lane, (c.start_s <= starts) & (starts < c.end_s + after_s)] = 0
            counts.append(is_open[sorted(lanes)].sum(axis=0))
        now, in_use = counts
        return np.asarray(np.where(in_use > 0, in_use + RETURNING * (now - in_use), now))

    @cached_property
    def service_lanes(self) -> FloatArray:
        """The lanes in which each service discharges."""
        site, closed = self.site, {closure.section for closure in self.scenario.closures}
        lanes = np.minimum(site.streams.lanes[site.services.stream], site.services.onward_lanes)
        by_period = np.tile(lanes.astype(float), (self.demand.periods, 1))
        for v, (s, movement) in enumerate(site.served if closed else ()):
            *before, last = cells = site.layout.streams[s].cells
            if closed.isdisjoint([movement.target, *(cell.section.id for cell in cells)]):
                continue
            onward = frozenset(b for a, b in movement.links if a in last.lanes)
            limits = [
                self.open_lanes(last.section, last.lanes),
                self.open_lanes(self.scenario.section(movement.target), onward),
            ]
            for cell in before:
                shut = len(cell.lanes) - self.open_lanes(cell.section, cell.lanes)
                passable = self.open_lanes(cell.section, frozenset(range(cell.section.lanes))) > 0
                limits.append((len(last.lanes) - shut * (1 - RETURNING)).clip(0) * passable)
            by_period[:, v] = np.min(limits, axis=0)
        return by_period

    @cached_property
    def initial(self) -> FloatArray:
        """By gate: the vehicles in the cell after it at time 0."""
        layout, loads = self.site.layout, np.zeros(self.site.cells.count)
        for section in layout.sections if self.scenario.initial_load else ():
            cells = {
                (s, i): layout.streams[s].cells[i].lanes for s, i in layout.cells_of[section.id]
            }
            for lane in range(section.lanes):
                users = [cell for cell, lanes in cells.items() if lane in lanes] or list(cells)
                weights = np.array(
                    [(self.share[0, s] + 1e-9) / max(len(cells[s, i]), 1) for s, i in users]
                )
                gates = [layout.first_gates[s] + i for s, i in users]
                loads[gates] += weights / weights.sum() * self.scenario.initial_per_lane(section)
        return loads

    @cached_property
    def start_counts(self) -> FloatArray:
        """Each gate's cumulative count at time 0: the initial load beyond it."""
        beyond = np.cumsum(self.initial[::-1])[::-1]
        return np.asarray(beyond - beyond[self.site.first_gates[1:] - 1][self.site.cells.stream])

    def lane_groups(self, streams: IntArray, storage: FloatArray) -> tuple[LaneGroup, ...]:
        """These streams as the results describe them."""
        shares = self.demand.mean(self.within).tolist()
        first = np.searchsorted(self.site.services.stream, streams).tolist()
        return tuple(
            LaneGroup(
                section=stream.cells[-1].section.id,
                lanes=tuple(sorted(stream.cells[-1].lanes)),
                movements=tuple(movement.id for movement in stream.served),
                movement_shares=tuple(shares[v : v + len(stream.served)]),
                path=tuple(cell.section.id for cell in stream.cells),
                storage=fitting,
            )
            for stream, v, fitting in zip(
                (self.site.layout.streams[s] for s in streams), first, storage.tolist(), strict=True
            )
        )
