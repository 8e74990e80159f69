"""Travel lags and storage along each stream, as tables for the time loop."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcffqn.arrays import FloatArray
from mcffqn.flows import period_demand_vps, section_mixes, spread
from mcffqn.scenario import Movement, Scenario, Section
from mcffqn.transient import records
from mcffqn.transient.discharge import Mix, mix_of, normal_below, yields
from mcffqn.transient.layout import REOPENING_S, Cell, Channel, Layout, Stream
from mcffqn.transient.parameters import TransientParameters
from mcffqn.transient.records import Index, Records

JAM_SPACING_M = 6.25
"""The paper's 160 veh/km: no section holds more, unless the fleet itself stands closer."""
RETURNING = 0.33
"""The share of a lane's flow that moves back into it past a closure, or just after one."""
_DISPERSION = 0.04
"""A platoon's travel times spread by this share of their length."""
_CREEPING_IN = 0.3
"""The vehicles that stand, on average, in a lane too short for one."""
_SIDESTEP = 0.25
"""How much of a hold-up in one lane is felt by drivers who have another."""


def table(dtype: np.dtype[np.void], rows: list[dict[str, Any]], periods: int = 0) -> Records:
    """Rows as records, [period, row] if there are periods; a value is one, or one by period."""
    filled = np.zeros((max(periods, 1), len(rows)), dtype)
    for name in dtype.names or ():
        column = filled[name]
        for i, row in enumerate(rows):
            column[:, i] = row[name]
    return filled if periods else filled[0]


def earlier(by_period: FloatArray) -> FloatArray:
    """Each period's value in the one before."""
    return np.append(by_period[0], by_period[:-1])


@dataclass(frozen=True)
class Roads:
    """What a scenario's layout, fleet and parameters make of its roads."""

    scenario: Scenario
    layout: Layout
    p: TransientParameters

    @property
    def periods(self) -> int:
        """How many there are."""
        return len(self.layout.period_starts_s)

    @cached_property
    def first_gates(self) -> list[int]:
        """Each stream's first gate, and then the number of gates."""
        return [0, *accumulate(len(stream.cells) + 1 for stream in self.layout.streams)]

    @cached_property
    def root_index(self) -> dict[str, int]:
        """Each root's position, by section."""
        return {root.id: r for r, root in enumerate(self.layout.roots)}

    @cached_property
    def mixes(self) -> dict[str, list[Mix]]:
        """Each section's fleet by period, and last over the whole time."""
        scenario = self.scenario
        drivers = tuple(kind.driver for kind in scenario.classes)
        parts = [section_mixes(scenario, starts) for starts in (self.layout.period_starts_s, (0,))]
        shares = np.concatenate(parts, axis=1).tolist()
        return {
            section.id: [mix_of(drivers, tuple(row), self.p) for row in rows]
            for section, rows in zip(scenario.sections, shares, strict=True)
        }

    @cached_property
    def _flows_vps(self) -> FloatArray:
        return spread(self.scenario, period_demand_vps(self.scenario, (0,)).sum(axis=(1, 2)))

    def crossing_m(self, cell: Cell) -> float:
        """The way through the junction before a cell, which counts as part of it."""
        return min((movement.length_m for movement in self._ways_in(cell)), default=0.0)

    def crossing_s(self, cell: Cell) -> float:
        """The time that it takes at the speed limit."""
        into = self.layout.feeders.get(cell.section.id, self._ways_in(cell))
        return min((movement.length_m / movement.speed_mps for movement in into), default=0.0)

    def _ways_in(self, cell: Cell) -> list[Movement]:
        main = cell.entered_by or self.layout.main_roads.get(cell.section.id)
        return [main] if main else self.layout.feeders[cell.section.id]

    def _is_entrance(self, cell: Cell) -> bool:
        return cell.entered_by is None and not self.layout.feeders[cell.section.id]

    def _cell_times_s(self, stream: Stream) -> tuple[FloatArray, FloatArray]:
        """Each cell's travel time at the speed limit, and what unhindered drivers lose on it."""
        free_s, lost_s = [], []
        for cell in stream.cells:
            section, mix = cell.section, self.mixes[cell.section.id][-1]
            # A vehicle enters the network whole, so its front starts a length along.
            start_m = min(5.0, section.length_m / 2) if self._is_entrance(cell) else 0.0
            cruise_s = (section.length_m - start_m) / section.speed_mps
            lane_vps = self._flows_vps[self.scenario.section_index[section.id]] / section.lanes
            loss = self.p.cruise_loss + self.p.crowding_s * min(lane_vps, 0.25) * mix.human_share
            loss += mix.dawdle_mps2 * self.scenario.step_s / section.speed_mps
            free_s.append(cruise_s + self.crossing_s(cell))
            lost_s.append(cruise_s * loss)
        lost_s[-1] += self._braking_s(stream)
        # Whatever enters a tree in one second can leave it in the next at the earliest.
        free_s[-1] += max(1.0 - sum(free_s) - sum(lost_s), 0.0)
        return np.array(free_s), np.array(lost_s)

    def _braking_s(self, stream: Stream) -> float:
        section = stream.cells[-1].section
        mix, lost_s = self.mixes[section.id][-1], 0.0
        for movement, share in stream.served:
            speed_mps = movement.speed_mps
            if yields(self.scenario, movement):
                speed_mps = min(speed_mps, self.p.look_speed_mps)
            slowing = max(section.speed_mps - speed_mps, 0.0)
            lost_s += share.mean() * slowing**2 / (2 * mix.decel_mps2 * section.speed_mps)
        return float(self.p.braking_loss * lost_s)

    @cached_property
    def times_s(self) -> list[tuple[FloatArray, FloatArray]]:
        """By stream: each cell's travel time at the limit, and the unhindered loss on it."""
        return [self._cell_times_s(stream) for stream in self.layout.streams]

    def _lingering_s(self, s: int) -> float:
        fed = self.layout.feeders[self.layout.streams[s].root.id]
        return _DISPERSION * float(self.times_s[s][0].sum()) if fed else 0.0

    @cached_property
    def initial(self) -> list[FloatArray]:
        """By stream: the vehicles in each cell at time 0."""
        streams = self.layout.streams
        loads = [np.zeros(len(stream.cells)) for stream in streams]
        for section in self.layout.sections if self.scenario.initial_load else ():
            cells = self._cells_of[section.id]
            for lane in range(section.lanes):
                users = [(s, i) for s, i in cells if lane in streams[s].cells[i].lanes] or cells
                weights = np.array(
                    [
                        (streams[s].share[0] + 1e-9) / max(len(streams[s].cells[i].lanes), 1)
                        for s, i in users
                    ]
                )
                for (s, i), part in zip(users, weights / weights.sum(), strict=True):
                    loads[s][i] += part * self.scenario.initial_per_lane(section)
        return loads

    @cached_property
    def free_s(self) -> FloatArray:
        """By gate: the time that the cell after it takes at the speed limit."""
        return np.concatenate([[*free_s, 0.0] for free_s, _ in self.times_s])

    @cached_property
    def start_through(self) -> FloatArray:
        """Each gate's running total at time 0: the initial load beyond it."""
        return np.concatenate([np.cumsum([0, *load[::-1]])[::-1] for load in self.initial])

    @cached_property
    def _cells_of(self) -> dict[str, list[tuple[int, int]]]:
        found: dict[str, list[tuple[int, int]]] = {s.id: [] for s in self.layout.sections}
        for s, stream in enumerate(self.layout.streams):
            for i, cell in enumerate(stream.cells):
                found[cell.section.id].append((s, i))
        return found

    @cached_property
    def channel_of(self) -> dict[tuple[int, int], int]:
        """The channel of each (stream, position)."""
        return {cell: c for c, ch in enumerate(self.layout.channels) for cell in ch.cells}

    @cached_property
    def _channels_of(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {section.id: [] for section in self.layout.sections}
        for c, channel in enumerate(self.layout.channels):
            found[channel.section.id].append(c)
        return found

    def channel_at(self, section: str, lane: int) -> int:
        """The channel that has this lane, or else the nearest."""
        return min(
            self._channels_of[section],
            key=lambda c: min(abs(n - lane) for n in self.layout.channels[c].lanes),
        )

    def alone(self, s: int, position: int) -> bool:
        """Whether a stream has its lanes to itself from this cell on."""
        rest = range(position, len(self.layout.streams[s].cells))
        return all(len(self.layout.channels[self.channel_of[s, i]].cells) == 1 for i in rest)

    def open_lanes(self, section: Section, lanes: frozenset[int]) -> FloatArray:
        """How many of these lanes are open, by period."""
        if not self.scenario.closures:
            return np.full(self.periods, float(len(lanes)))
        starts = np.array(self.layout.period_starts_s)
        counts = []
        for after_s in (0, REOPENING_S):
            is_open = np.ones((section.lanes, self.periods))
            for c in self.scenario.closures:
                if c.section == section.id:
                    is_open[c.lane, (c.start_s <= starts) & (starts < c.end_s + after_s)] = 0
            counts.append(is_open[sorted(lanes)].sum(axis=0))
        now, in_use = counts
        return np.asarray(np.where(in_use > 0, in_use + RETURNING * (now - in_use), now))

    def _channel(self, channel: Channel, first_member: int) -> dict[str, Any]:
        s, position = channel.cells[0]
        stream, alone = self.layout.streams[s], self.alone(s, position)
        cells = stream.cells[position:] if alone else stream.cells[position : position + 1]
        mixes = self.mixes[channel.section.id][:-1]
        spacing_m = np.array([mix.spacing_m for mix in mixes])
        lengths_m = [cell.section.length_m + self.crossing_m(cell) for cell in cells]
        if self._is_entrance(cells[0]):
            lengths_m[0] = max(lengths_m[0] - self.p.entry_room_m, lengths_m[0] / 2)
        lanes = [self.open_lanes(c.section, c.lanes if alone else channel.lanes) for c in cells]
        if alone and self.scenario.closures:
            # Drivers keep out of a lane that is closed further on, if they have another.
            usable = np.where(lanes[-1] > 0, lanes[-1] / len(cells[-1].lanes), 1.0)
            lanes = [
                np.minimum(n, usable * len(c.lanes)) for n, c in zip(lanes, cells, strict=True)
            ]
        mean_lanes = np.dot(lengths_m, lanes) / sum(lengths_m)
        per_lane = sum(lengths_m) / spacing_m
        if alone and stream.queues:
            per_lane = np.array([_standing(sum(lengths_m), mix, self.p) for mix in mixes])
        storage = np.maximum(mean_lanes * per_lane, 0.5)
        opens_root = position == 0 and bool(self.layout.feeders[channel.section.id])
        main, kept_clear = self.layout.main_roads.get(channel.section.id), np.zeros(self.periods)
        if main and main.conflicts:
            # Nobody stands in a junction that others cross, so only whole vehicles fit beyond it.
            whole = (sum(lengths_m) - self.crossing_m(cells[0])) // spacing_m
            kept_clear = np.maximum(storage - mean_lanes * np.maximum(whole, _CREEPING_IN), 0.0)
        return {
            "first_member": first_member,
            "end_member": first_member + len(channel.cells),
            "queues": any(self.layout.streams[s].queues for s, _ in channel.cells),
            "alone": alone,
            "storage": storage,
            "wave_s": max(sum(lengths_m) / self.mixes[channel.section.id][-1].wave_mps, 1.0),
            "spread": (self.p.storage_spread * storage) ** 2 / np.maximum(mean_lanes, 1) + 1e-3,
            "share": sum(self.layout.streams[s].share for s, _ in channel.cells),
            "captive": sum(self.layout.streams[s].captive for s, _ in channel.cells),
            "lanes": len(channel.lanes),
            "kept_clear": kept_clear,
            "root": self.root_index[channel.section.id] if opens_root else -1,
        }

    @cached_property
    def channels(self) -> Records:
        """The table of channels."""
        firsts = accumulate((len(channel.cells) for channel in self.layout.channels), initial=0)
        rows = [self._channel(*pair) for pair in zip(self.layout.channels, firsts, strict=False)]
        return table(records.CHANNEL, rows, self.periods)

    @property
    def members(self) -> NDArray[Index]:
        """The gates of each channel, one channel after another."""
        cells = [cell for channel in self.layout.channels for cell in channel.cells]
        return np.array([self.first_gates[s] + i for s, i in cells], dtype=Index)

    @cached_property
    def holds(self) -> Records:
        """For each stream, the full branches whose overflow would stand in its lane."""
        streams, rows = self.layout.streams, []
        for trunk in self.layout.channels:
            onward = [(s, i) for s, i in trunk.cells if i + 1 < len(streams[s].cells)]
            for s, i in onward:
                lanes, taken = streams[s].cells[i].lanes, dict[int, frozenset[int]]()
                for other, _ in onward:
                    c = self.channel_of[other, i + 1]
                    taken[c] = taken.get(c, frozenset()) | streams[other].cells[i].lanes
                del taken[self.channel_of[s, i + 1]]
                for c, blocked in taken.items():
                    felt = (
                        1.0 if lanes <= blocked else _SIDESTEP * len(lanes & blocked) / len(lanes)
                    )
                    ratio = felt * streams[s].share / np.maximum(self.channels["share"][:, c], 1e-3)
                    if felt:
                        gate = self.first_gates[s] + i + 1
                        rows.append({"gate": gate, "channel": c, "ratio": ratio})
        return table(records.HOLD, rows, self.periods)

    @cached_property
    def gates(self) -> Records:
        """The table of gates."""
        rows: list[dict[str, Any]] = []
        held = set(self.holds["gate"][0].tolist())
        for s, stream in enumerate(self.layout.streams):
            root, mix = stream.root, self.mixes[stream.root.id][-1]
            regaining_m = root.speed_mps**2 / (2 * mix.accel_mps2)
            along_m = np.cumsum(
                [0, *(c.section.length_m + self.crossing_m(c) for c in stream.cells)]
            )
            reach = np.sqrt(np.minimum(along_m / regaining_m, 1.0))
            settled = reach * (2 - reach) * bool(self.layout.feeders[root.id])
            lag_s = np.cumsum([0, *np.add(*self.times_s[s])])
            lag_s[1:] = np.maximum(lag_s[1:] - settled[1:] * self._lingering_s(s), lag_s[1:] / 2)
            lag_s[-1] = max(lag_s[-1], 1.0)
            for i, cell in enumerate([*stream.cells, None]):
                by = cell.entered_by if cell else None
                into = self.scenario.movement_index[by.id] if by else -1
                rows.append(
                    {
                        "stream": s,
                        "lag_s": lag_s[i],
                        "settled": settled[i],
                        "movement": into,
                        "can_be_held": len(rows) in held,
                    }
                )
        return table(records.GATE, rows)

    @property
    def streams(self) -> Records:
        """The table of streams."""
        queues = accumulate((stream.queues for stream in self.layout.streams), initial=0)
        rows = [
            {
                "root": self.root_index[stream.root.id],
                "share": stream.share,
                "earlier_share": earlier(stream.share),
                "first_gate": self.first_gates[s],
                "last_gate": self.first_gates[s + 1] - 1,
                "queue": q if stream.queues else -1,
                "initial": self.initial[s].sum(),
                "mixed": len(stream.served) > 1 or stream.shares_movements,
                "fed": bool(self.layout.feeders[stream.root.id]),
                "linger": 1 / (1 + self._lingering_s(s)),
                "can_be_held": self.gates["can_be_held"][
                    self.first_gates[s] : self.first_gates[s + 1]
                ].any(),
            }
            for (s, stream), q in zip(enumerate(self.layout.streams), queues, strict=False)
        ]
        return table(records.STREAM, rows, self.periods)

    @cached_property
    def storage(self) -> FloatArray:
        """The most that each section may hold, in the scenario's order."""
        spacing_m = min(JAM_SPACING_M, self.scenario.spacing_m)
        limits = []
        for section in self.scenario.sections:
            s, i = self._cells_of[section.id][0]
            cell = self.layout.streams[s].cells[i]
            feeders = self.layout.feeders.get(section.id, [])
            crossing_m = max([self.crossing_m(cell), *(m.length_m for m in feeders)])
            per_lane = (section.length_m + crossing_m) / spacing_m
            limits.append(section.lanes * max(per_lane, 3.0 if feeders else 1.0))
        return np.array(limits)

    @property
    def sections(self) -> tuple[Records, NDArray[Index]]:
        """The table of sections, downstream first, and the gates that open each."""
        rows: list[dict[str, Any]] = []
        cells: list[int] = []
        for section in reversed(self.layout.sections):
            index, first = self.scenario.section_index[section.id], len(cells)
            cells += [self.first_gates[s] + i for s, i in self._cells_of[section.id]]
            rows.append(
                {
                    "first_cell": first,
                    "end_cell": len(cells),
                    "index": index,
                    "storage": self.storage[index],
                    "root": self.root_index.get(section.id, -1),
                }
            )
        return table(records.SECTION, rows), np.array(cells, dtype=Index)

    @property
    def roots(self) -> Records:
        """The table of roots."""
        entries = {entry.section: e for e, entry in enumerate(self.scenario.entries)}
        rows = [
            {
                "first_stream": self._cells_of[root.id][0][0],
                "end_stream": self._cells_of[root.id][-1][0] + 1,
                "entry": entries.get(root.id, -1),
                "fed": bool(self.layout.feeders[root.id]),
                "main": -1,
                "abreast": any(len(m.lanes) > 1 for m in self.layout.feeders[root.id]),
            }
            for root in self.layout.roots
        ]
        return table(records.ROOT, rows)


def _standing(length_m: float, mix: Mix, p: TransientParameters) -> float:
    """The vehicles of a standing queue whose fronts lie within this distance of the line."""
    whole = max(int(length_m / mix.spacing_m) - 20, 0)
    place = np.arange(whole, whole + 41)
    spread_m = np.sqrt(0.25 + place * (mix.spacing_spread_m**2 + mix.dawdle_mps2))
    return whole + float(
        normal_below((length_m - p.setback_m - place * mix.spacing_m) / spread_m).sum()
    )
