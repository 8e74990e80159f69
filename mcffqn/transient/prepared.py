"""A scenario made ready for the time loop: all the work that does not depend on its plan."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcffqn.arrays import FloatArray
from mcffqn.scenario import Scenario
from mcffqn.transient import records
from mcffqn.transient.distribution import MARGIN
from mcffqn.transient.junctions import LONGEST_LAG_S, Junctions
from mcffqn.transient.layout import lay_out
from mcffqn.transient.parameters import TransientParameters
from mcffqn.transient.records import History, Network, State
from mcffqn.transient.roads import Roads
from mcffqn.transient.tails import tail_table

_KEPT = 72
"""A robust plan is solved on up to 64 days in turn."""
_recent: list[tuple[tuple[object, ...], "Prepared"]] = []


@dataclass(frozen=True)
class Prepared:
    """A scenario's tables."""

    roads: Roads
    junctions: Junctions
    network: Network

    @cached_property
    def ring_length(self) -> int:
        """A power of two longer than anything looks back or ahead."""
        back_s = self.network.gates["lag_s"].max() + self.network.channels["wave_s"].max()
        return 1 << int(max(back_s, LONGEST_LAG_S) + 3).bit_length()

    @cached_property
    def demand_by_class(self) -> FloatArray:
        """The vehicles that arrive in the period."""
        return np.asarray(self.roads.scenario.arrival_rates_vps.sum(axis=(0, 2)))

    @cached_property
    def one_mix(self) -> bool:
        """Whether the class shares are the same at every entry and time."""
        rates, mix = self.roads.scenario.arrival_rates_vps, self.roads.scenario.class_mix
        return bool(np.allclose(rates, rates.sum(axis=1, keepdims=True) * mix[:, None], 1e-9, 0))

    @cached_property
    def free_s(self) -> FloatArray:
        """By gate: the time that the cell after it takes at the speed limit."""
        return np.concatenate([[*free_s, 0.0] for free_s, _ in self.roads.times_s])

    @cached_property
    def start_through(self) -> FloatArray:
        """Each gate's running total at time 0: the initial load beyond it."""
        return np.concatenate([np.cumsum([0, *load[::-1]])[::-1] for load in self.roads.initial])

    @cached_property
    def _start_entered(self) -> FloatArray:
        """A past in which the initial load would have driven to where it stands."""
        net = self.network
        entered = np.zeros((net.streams.shape[1], self.ring_length))
        ago_s = -np.arange(self.ring_length) % self.ring_length
        for s, stream in enumerate(net.streams[0]):
            gates = slice(stream["first_gate"], stream["last_gate"] + 1)
            entered[s] = np.interp(ago_s, net.gates["lag_s"][gates], self.start_through[gates])
        return entered

    def history(self) -> History:
        """The rings at time 0."""
        entered = self._start_entered
        through = np.zeros((len(self.network.gates), self.ring_length))
        through[:, 0] = self.start_through
        coming, arrived, variance, skew = np.zeros((4, *entered.shape))
        copies = (entered.copy(), entered.copy(), coming, entered.copy())
        return History(*copies, arrived, variance, skew, through, np.zeros_like(through))

    @cached_property
    def _start(self) -> State:
        net = self.network
        queues = np.zeros(net.queues.shape[1], records.QUEUE_STATE)
        queues["size"], queues["first"], queues["idle"] = 1, MARGIN, 1.0
        # No distribution is wider than that of all arrivals and as many random departures.
        widest = 14 * np.sqrt(2 * net.demand_vps.sum() + self.start_through.sum()) + 40
        chances = np.zeros((len(queues), 2, int(widest) + 3 * MARGIN), np.float32)
        chances[:, 0, MARGIN] = 1.0
        services = np.zeros(net.services.shape[1], records.SERVICE_STATE)
        services["head"] = net.services["share"][0]
        roots = np.zeros(len(net.roots), records.ROOT_STATE)
        for section in net.sections[net.sections["root"] >= 0]:
            gates = net.cells[section["first_cell"] : section["end_cell"]]
            load = (self.start_through[gates] - self.start_through[gates + 1]).sum()
            roots[section["root"]] = (section["storage"] - load, section["storage"] - load, 0, 0, 0)
        streams = np.zeros(net.streams.shape[1], records.STREAM_STATE)
        channels = np.zeros(net.channels.shape[1], records.CHANNEL_STATE)
        return State(queues, chances, services, streams, channels, roots, np.zeros(len(net.gates)))

    def state(self) -> State:
        """The state at time 0."""
        return State._make(part.copy() for part in self._start)


def prepare(scenario: Scenario, parameters: TransientParameters) -> Prepared:
    """A scenario's tables. The last few are kept, so that trying plans costs only the time loop."""
    stages = [(s.stages, s.always_permitted, s.on_red) for s in scenario.signals]
    key = (parameters, stages, replace(scenario, signals=()))
    # Comparing is quick where hashing is not: the copies of a scenario share their parts.
    for known, prepared in _recent:
        if known == key:
            return prepared
    prepared = _prepare(scenario, parameters)
    _recent[:] = [(key, prepared), *_recent[: _KEPT - 1]]
    return prepared


def _prepare(scenario: Scenario, p: TransientParameters) -> Prepared:
    layout = lay_out(scenario)
    roads = Roads(scenario, layout, p)
    junctions = Junctions(roads)
    sections, cells = roads.sections
    network = Network(
        period_ends=np.array([*layout.period_starts_s[1:], scenario.duration_s], dtype=np.int64),
        streams=roads.streams,
        gates=roads.gates,
        queues=junctions.queues,
        services=junctions.services,
        foes=junctions.foes,
        channels=roads.channels,
        members=roads.members,
        holds=roads.holds,
        sections=sections,
        cells=cells,
        roots=roads.roots,
        demand_vps=np.ascontiguousarray(scenario.arrival_rates_vps.sum(axis=1).T),
        curves=junctions.curves,
        tails=tail_table(),
        gap_s=float(p.gap_s),
        pocket_room=float(p.pocket_room),
        platoon_regularity=float(p.platoon_regularity),
    )
    return Prepared(roads, junctions, network)
