"""A scenario made ready for the time loop: all the work that does not depend on its plan."""

from functools import cached_property
from threading import Lock
from typing import Any

import numpy as np

from mcffqn.arrays import FloatArray
from mcffqn.parameters.transient import TransientParameters
from mcffqn.scenario import Scenario
from mcffqn.scenario.outcome import LaneGroup
from mcffqn.traffic.keeping import MOST_SCENARIOS, Recent, untimed
from mcffqn.transient.loop import records
from mcffqn.transient.loop.records import QUEUE, UNLIMITED, State
from mcffqn.transient.loop.vectors import WIDTH
from mcffqn.transient.tables.controllers import Controllers
from mcffqn.transient.tables.indices import Indices
from mcffqn.transient.tables.loading import Demand, Loading
from mcffqn.transient.tables.network import tables

_FEWEST_KEPT, _KEPT_SECTIONS = 4, 4000
"""Fewer scenarios of a large site are kept."""
_LONG_AGO_S = -1e5
"""Before any cycle that reaches time 0 began."""
_ALIGNMENT = 8 * WIDTH


class Prepared:
    """A scenario's tables, and its state at time 0."""

    def __init__(self, loading: Loading, p: TransientParameters) -> None:
        self.loading, self.site, self.tables = loading, loading.site, tables(loading, p)
        self.network, self.controllers = self.tables.network, Controllers(self.tables)
        self.lane_streams = np.flatnonzero(self.site.streams.kind == QUEUE)
        """The stream of each lane group."""

    @cached_property
    def lane_groups(self) -> tuple[LaneGroup, ...]:
        """The controlled streams, as the results describe them."""
        channels = self.site.streams.channel[self.lane_streams]
        storage = self.network.channels["storage"].max(axis=0)[channels]
        return self.loading.lane_groups(self.lane_streams, storage)

    @cached_property
    def class_vehicles(self) -> FloatArray:
        """The vehicles of the period, by class."""
        scenario = self.loading.scenario
        standing = self.loading.initial.sum() * scenario.class_mix
        return np.asarray(self.loading.demand.entering.sum(axis=0) + standing)

    def state(self, plans: int) -> State:
        """The state at time 0, for one plan or for `WIDTH`."""
        if plans == 1:
            return State._make(part.view(float).copy().view(part.dtype) for part in self._start)
        return State._make(map(_widened, self._start))

    @cached_property
    def _start(self) -> State:
        net, site, counts = self.network, self.site, self.loading.start_counts
        own, first = net.streams[0], site.first_gates[:-1]
        streams = np.zeros(len(own), records.STREAM_STATE)
        streams["joined"] = streams["due"] = counts[first]
        streams["pace"] = streams["claim"] = 1.0
        services = np.zeros(site.services.count, records.SERVICE_STATE)
        services["first"] = services["share"] = net.services["share"][0]
        services["lane_use"] = net.services["lane_use"][0]
        services["content"] = services["share"] * counts[first][site.services.stream]
        heads = np.zeros(len(site.heads), records.HEAD_STATE)
        for name in ("start_s", "end_s", "cutoff_s", "protected_s", "yellow_s", "sneak_s"):
            heads[name] = _LONG_AGO_S
        heads["clear"] = 1.0
        always = [site.heads[m] for s in site.scenario.signals for m in s.always_permitted]
        heads["end_s"][always] = heads["cutoff_s"][always] = UNLIMITED
        gates = np.zeros(len(counts), records.GATE_STATE)
        gates["come"] = gates["count"] = gates["noted_count"] = counts
        roots = np.zeros(len(net.roots), records.ROOT_STATE)
        load = np.bincount(site.streams.root, self.loading.initial[first], len(roots))
        roots["space"] = net.roots["storage"] - load
        roots["room"] = np.where(load > 0, roots["space"], UNLIMITED)
        past = np.zeros(self.tables.past_length)
        for stream in own[counts[first] > 0]:
            # A past in which the initial load would have driven to where it stands.
            along, length = slice(stream["first_gate"], stream["last_gate"] + 1), stream["mask"] + 1
            ago_s = -np.arange(length) % length
            past[stream["due"] :][:length] = np.interp(
                ago_s, net.gates["lag_s"][along], counts[along]
            )
            for ring, count in zip(net.gates["count"][along][1:], counts[along][1:], strict=True):
                past[ring:][:length] = count
        channels = np.zeros(site.channels.count, records.CHANNEL_STATE)
        channels["left"] = np.bincount(
            site.members.channel, counts[site.members.end], len(channels)
        )
        return State(streams, services, heads, gates, channels, roots, past.view(records.NUMBER))


_WIDE: dict[np.dtype[Any], np.dtype[Any]] = {}


def _widened(table: Any) -> Any:
    """A copy with each number once for each plan, aligned for the vector units."""
    if table.dtype not in _WIDE:
        _WIDE[table.dtype] = np.dtype([(name, float, (WIDTH,)) for name in table.dtype.names])
    numbers = table.view(float)
    block = np.zeros((len(numbers) + 1) * WIDTH)
    wide = block[-block.ctypes.data % _ALIGNMENT // 8 :][: len(numbers) * WIDTH]
    used = np.flatnonzero(numbers)
    wide.reshape(-1, WIDTH)[used] = numbers[used, None]
    return wide.view(_WIDE[table.dtype])


_LOCK = Lock()
_sites, _demands = Recent[Indices](), Recent[Demand]()
_loadings, _prepared = Recent[Loading](), Recent[Prepared]()


def prepare(scenario: Scenario, p: TransientParameters) -> Prepared:
    """A scenario's tables. Each step is kept, so that other plans or parameters cost little."""
    most = min(max(_KEPT_SECTIONS // len(scenario.sections), _FEWEST_KEPT), MOST_SCENARIOS)
    traffic = untimed(scenario)
    _, signals = traffic

    def loading() -> Loading:
        roads = (
            scenario.sections, scenario.movements, [entry.section for entry in scenario.entries],
            scenario.classes, scenario.duration_s, scenario.step_s, scenario.left_hand, signals,
        )  # fmt: skip
        site = _sites.get(roads, lambda: Indices(scenario), _FEWEST_KEPT)
        demand = _demands.get(traffic, lambda: Demand(scenario), most)
        lane_use = {own.movement: own.lane_use for own in p.local if own.lane_use}
        return _loadings.get((traffic, lane_use), lambda: Loading(site, demand, lane_use), most)

    with _LOCK:
        return _prepared.get((traffic, p), lambda: Prepared(loading(), p), most)
