"""Cutting a road graph into the pieces that the transient model steps.

Queues stand only where traffic can be held: at signals, yields, merges and lane drops. Between
those places roads only branch, so they form trees. A *stream* is the traffic from a tree's root
to one lane group or one way out; a *cell* is a stream's part of one section; and a *channel* is
the lanes of a section that some streams have in common, and no others use.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from mcffqn.scenario import Movement, Scenario, Section
from mcffqn.scenario.roads import connected_groups
from mcffqn.transient.tables.order import depths


@dataclass(frozen=True)
class Cell:
    """A stream in one section."""

    section: Section
    lanes: frozenset[int]
    """Empty for traffic that leaves part-way, which is in nobody's way."""
    entered_by: Movement | None


@dataclass(frozen=True)
class Stream:
    """Traffic from a root section to one queue, or out of the network."""

    cells: tuple[Cell, ...]
    served: tuple[Movement, ...] = ()
    """The movements that leave its queue; none if it leaves the network."""

    @property
    def root(self) -> Section:
        """The section at which it starts."""
        return self.cells[0].section


@dataclass(frozen=True)
class Channel:
    """Lanes of a section and the cells in them, as (stream, position along it)."""

    section: Section
    lanes: frozenset[int]
    cells: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Layout:
    """A network's trees, group by group, with those further downstream first."""

    streams: tuple[Stream, ...]
    """Those of one tree are adjacent."""
    channels: tuple[Channel, ...]
    """Likewise; in each tree, those that lead to a queue come first."""
    roots: tuple[Section, ...]
    sections: tuple[Section, ...]
    """Likewise; in each tree downstream first, ending with the root."""
    feeders: dict[str, list[Movement]]
    """The movements into each root."""
    main_roads: dict[str, Movement]
    """By root: the feeder that has right of way and no signal, so that queues run back along it."""
    group_of: dict[str, int]
    """By section: which of the parts that do not touch it lies in."""

    @cached_property
    def first_gates(self) -> list[int]:
        """Each stream's first gate, and then the number of gates."""
        return [0, *accumulate(len(stream.cells) + 1 for stream in self.streams)]

    @cached_property
    def root_index(self) -> dict[str, int]:
        """Each root's position, by section."""
        return {root.id: r for r, root in enumerate(self.roots)}

    @cached_property
    def cells_of(self) -> dict[str, list[tuple[int, int]]]:
        """Each section's cells, as (stream, position)."""
        found: dict[str, list[tuple[int, int]]] = {s.id: [] for s in self.sections}
        for s, stream in enumerate(self.streams):
            for i, cell in enumerate(stream.cells):
                found[cell.section.id].append((s, i))
        return found

    @cached_property
    def channel_of(self) -> dict[tuple[int, int], int]:
        """The channel of each (stream, position)."""
        return {cell: c for c, ch in enumerate(self.channels) for cell in ch.cells}

    @cached_property
    def _channels_of(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {section.id: [] for section in self.sections}
        for c, channel in enumerate(self.channels):
            found[channel.section.id].append(c)
        return found

    def channel_at(self, section: str, lane: int) -> int:
        """The channel that has this lane, or else the nearest."""
        return min(
            self._channels_of[section],
            key=lambda c: min(abs(n - lane) for n in self.channels[c].lanes),
        )

    def alone(self, s: int, position: int) -> bool:
        """Whether a stream has its lanes to itself from this cell on."""
        rest = range(position, len(self.streams[s].cells))
        return all(len(self.channels[self.channel_of[s, i]].cells) == 1 for i in rest)


_Tree = tuple[list[Section], list[Stream]]


def lay_out(scenario: Scenario) -> Layout:
    """The scenario's layout. It does not depend on the plan or on the demand."""
    holding, roots = _holding_sections(scenario)
    trees = {root.id: _tree(scenario, root, holding) for root in roots}
    feeders: dict[str, list[Movement]] = {root.id: [] for root in roots}
    for movement in scenario.movements:
        if movement.source in holding:
            feeders[movement.target].append(movement)
    root_of = {section.id: root for root, (sections, _) in trees.items() for section in sections}
    main_roads = _main_roads(scenario, trees, feeders, root_of)
    ways = [
        (root_of[m.source], root, math.inf if m is main_roads.get(root) else _weight(m))
        for root, movements in feeders.items()
        for m in movements
    ]
    depth, group_of = depths(list(trees), ways), _groups(scenario)
    roots.sort(key=lambda root: (group_of[root.id], -depth[root.id]))
    streams: list[Stream] = []
    channels: list[Channel] = []
    sections: list[Section] = []
    for root in roots:
        own_sections, own_streams = trees[root.id]
        channels += _channels(own_sections, own_streams, len(streams))
        sections += reversed(own_sections)
        streams += own_streams
    return Layout(
        tuple(streams),
        tuple(channels),
        tuple(roots),
        tuple(sections),
        feeders,
        main_roads,
        group_of,
    )


def _tree(scenario: Scenario, root: Section, holding: set[str]) -> _Tree:
    streams: list[Stream] = []
    pending: list[tuple[Section, tuple[Movement, ...]]] = [(root, ())]
    for section, path in pending:
        streams += _ending_here(scenario, section, path, section.id in holding)
        if section.id not in holding:
            onward = scenario.leaving[section.id]
            pending += [(scenario.section(m.target), (*path, m)) for m in onward]
    return [section for section, _ in pending], streams


def _groups(scenario: Scenario) -> dict[str, int]:
    def source(name: str) -> str:
        return scenario.movement(name).source

    ties = [
        [m.source, m.target, *map(source, m.conflicts + m.yields_to)] for m in scenario.movements
    ]
    ties += [list(map(source, signal.movements)) for signal in scenario.signals if signal.movements]
    return connected_groups(scenario.section_index, ties)


def _main_roads(
    scenario: Scenario,
    trees: dict[str, _Tree],
    feeders: dict[str, list[Movement]],
    root_of: dict[str, str],
) -> dict[str, Movement]:
    """Each root's main road. They never form a loop."""
    controlled, found = set(scenario.controlled), dict[str, Movement]()

    def before(root: str) -> list[str]:
        chain = [root]
        while chain[-1] in found:
            chain.append(root_of[found[chain[-1]].source])
        return chain

    for root, movements in feeders.items():
        if movements and any(stream.served for stream in trees[root][1]):
            abreast = sum(channel.section.id == root for channel in _channels(*trees[root], 0))
            for movement in movements:
                # A queue blocks those behind it if it turns off, or if it has to share a lane.
                ahead = np.mean(movement.share.values) > 0.5
                free = movement.id not in controlled and len(movement.lanes) >= abreast
                if ahead and free and root not in before(root_of[movement.source]):
                    found.setdefault(root, movement)
    return found


def _weight(movement: Movement) -> float:
    return float(np.mean(movement.share.values)) * len(movement.lanes)


def _holding_sections(scenario: Scenario) -> tuple[set[str], list[Section]]:
    """The sections at whose end a queue can stand, and the roots of the trees."""
    incoming = Counter(movement.target for movement in scenario.movements)
    roots = {s.id for s in scenario.sections if incoming[s.id] != 1}
    roots |= {entry.section for entry in scenario.entries}
    roots |= _ring_starts(scenario, roots)
    holding = {scenario.movement(name).source for name in scenario.controlled}
    # Traffic that others yield to is followed second by second, though nothing may ever hold it.
    holding |= {scenario.movement(foe).source for m in scenario.movements for foe in m.yields_to}
    holding |= {m.source for m in scenario.movements if m.target in roots or _narrows(scenario, m)}
    roots |= {m.target for m in scenario.movements if m.source in holding}
    return holding, [section for section in scenario.sections if section.id in roots]


def _ring_starts(scenario: Scenario, roots: set[str]) -> set[str]:
    """One section of each ring that nothing leads into. Maps have them; they need a root too."""
    feeder = {movement.target: movement.source for movement in scenario.movements}
    rooted, starts = set(roots), set()
    for section in scenario.sections:
        name, trail = section.id, set()
        while name not in rooted and name not in trail:
            trail.add(name)
            name = feeder[name]
        if name in trail:
            starts.add(name)
        rooted |= trail
    return starts


def _narrows(scenario: Scenario, movement: Movement) -> bool:
    """Whether traffic on several lanes must go on in fewer."""
    onward = scenario.leaving[movement.source]
    lanes = len({(m.target, lane) for m in onward for _, lane in m.links})
    return lanes < scenario.section(movement.source).lanes


def _ending_here(
    scenario: Scenario, section: Section, path: tuple[Movement, ...], holding: bool
) -> list[Stream]:
    """Lanes with the same movements share a queue. What takes no movement leaves the network."""
    movements = scenario.leaving[section.id]
    if not movements:
        return [Stream(_trace(scenario, section, frozenset(range(section.lanes)), path))]
    alike: dict[tuple[str, ...], set[int]] = {}
    for lane in sorted({lane for m in movements for lane in m.lanes}) if holding else ():
        alike.setdefault(tuple(m.id for m in movements if lane in m.lanes), set()).add(lane)
    streams = [
        Stream(
            _trace(scenario, section, frozenset(lanes), path), tuple(map(scenario.movement, ids))
        )
        for ids, lanes in alike.items()
    ]
    if sum(movement.share.mean(scenario.duration_s) for movement in movements) < 1 - 1e-11:
        streams.append(Stream(_trace(scenario, section, frozenset(), path)))
    return streams


def _trace(
    scenario: Scenario, section: Section, lanes: frozenset[int], path: tuple[Movement, ...]
) -> tuple[Cell, ...]:
    """Follow lanes back to the root; a lane that nothing leads to is reached from the nearest."""
    cells = []
    for movement in reversed(path):
        cells.append(Cell(section, lanes, movement))
        apart = {
            link: min((abs(link[1] - n) for n in lanes), default=-1) for link in movement.links
        }
        lanes = frozenset(a for (a, _), gap in apart.items() if gap == min(apart.values()) >= 0)
        section = scenario.section(movement.source)
    return (Cell(section, lanes, None), *reversed(cells))


def _channels(order: list[Section], streams: list[Stream], first: int) -> list[Channel]:
    found: dict[str, list[Channel]] = {section.id: [] for section in order}
    for s, stream in enumerate(streams, first):
        for position, cell in enumerate(stream.cells):
            if cell.lanes:
                others = found[cell.section.id]
                joined = [channel for channel in others if channel.lanes & cell.lanes]
                others[:] = [channel for channel in others if not channel.lanes & cell.lanes]
                lanes = cell.lanes.union(*(channel.lanes for channel in joined))
                cells = (*(member for channel in joined for member in channel.cells), (s, position))
                others.append(Channel(cell.section, lanes, cells))
    every = [channel for channels in found.values() for channel in channels]
    return sorted(every, key=lambda c: not any(streams[s - first].served for s, _ in c.cells))
