"""The movements that wait for a signal, stop or give way: their places and their demand."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from mcffqn.arrays import FloatArray, IntArray
from mcffqn.scenario import Scenario
from mcffqn.scenario.outcome import LaneGroup
from mcffqn.traffic.flows import movement_flows_vps
from mcffqn.traffic.keeping import for_every_plan


@dataclass(frozen=True, eq=False)
class Roster:
    """What the movement table holds under any plan. Everything is by the table's row."""

    ids: tuple[str, ...]
    junctions: tuple[str, ...]
    approaches: tuple[str, ...]
    movements: IntArray
    """Positions in `Scenario.movements`."""
    volume_vph: FloatArray
    signalised: NDArray[np.bool_]
    row_of: dict[str, int]


@dataclass(frozen=True)
class LaneUse:
    """Which lane groups each row's movement uses, as pairs."""

    rows: IntArray
    groups: IntArray
    shares: FloatArray
    """The movement's part of the group's traffic."""


@for_every_plan
def roster_of(scenario: Scenario) -> Roster:
    """A scenario's controlled movements."""
    ids, approaches = scenario.controlled, _approaches(scenario)
    movements = np.array([scenario.movement_index[name] for name in ids], dtype=np.int64)
    sections = [scenario.section(scenario.movement(name).source) for name in ids]
    signals = [scenario.signal_of.get(name) for name in ids]
    return Roster(
        ids=ids,
        junctions=tuple(
            signal.id if signal else section.to_node
            for signal, section in zip(signals, sections, strict=True)
        ),
        approaches=tuple(approaches[section.road] for section in sections),
        movements=movements,
        volume_vph=movement_flows_vps(scenario)[movements] * 3600,
        signalised=np.array([signal is not None for signal in signals], dtype=bool),
        row_of={name: row for row, name in enumerate(ids)},
    )


@for_every_plan
def lane_use_of(scenario: Scenario, groups: tuple[LaneGroup, ...]) -> LaneUse:
    """How the controlled movements share these lane groups."""
    row_of = roster_of(scenario).row_of
    pairs = [
        (row_of[name], g, share)
        for g, group in enumerate(groups)
        for name, share in zip(group.movements, group.movement_shares, strict=True)
        if name in row_of
    ]
    rows, used, shares = np.array(pairs, dtype=float).reshape(-1, 3).T
    return LaneUse(rows.astype(np.int64), used.astype(np.int64), shares.copy())


def _approaches(scenario: Scenario) -> dict[str, str]:
    """By road: the words that its movements' names start with, or else the road's own name."""
    on_road: dict[str, list[str]] = defaultdict(list)
    for movement in scenario.movements:
        on_road[scenario.section(movement.source).road].append(movement.id)
    roads = {scenario.section(scenario.movement(name).source).road for name in scenario.controlled}
    stems = {road: _first_words(on_road[road]) for road in roads}
    taken = Counter([*stems.values(), *roads])
    return {road: stem if stem and taken[stem] == 1 else road for road, stem in stems.items()}


def _first_words(names: list[str]) -> str:
    columns = zip(*(name.split("_")[:-1] for name in names), strict=False)
    return "_".join(words[0] for words in takewhile(lambda words: len(set(words)) == 1, columns))
