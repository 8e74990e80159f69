"""Queues, the movements that serve them and who yields to whom, as tables for the time loop."""

from collections import defaultdict
from typing import Any

import numpy as np

from mcffqn.arrays import FloatArray
from mcffqn.result import LaneGroup
from mcffqn.scenario import Movement
from mcffqn.transient import records
from mcffqn.transient.discharge import TIMES_S, Mix, curve, movement_curve, yields
from mcffqn.transient.layout import Cell, Stream
from mcffqn.transient.records import Records
from mcffqn.transient.roads import Roads, table

LONGEST_LAG_S = 60.0
_LANE_CHOICE_REGULARITY = 0.3
"""Joining the shorter of two queues evens out this share of the arrivals at each."""
_STOPPING_S = 2.0
"""What stopping first adds to the headway of a turn on red."""
_PLATOON_S = 30.0
"""A platoon has spread out, and stopped losing time, after this long."""


class Junctions:
    """The tables of queues, services, foes and curves."""

    def __init__(self, roads: Roads) -> None:
        self._roads, self._scenario, self._p = roads, roads.scenario, roads.p
        self._curves: list[FloatArray] = []
        self._known_curves: dict[tuple[object, ...], int] = {}
        self._columns = {name: i for i, name in enumerate(self._scenario.signal_of)}
        self.served: list[Movement | None] = []
        """Each service's movement."""
        self.groups: list[LaneGroup] = []
        queues: list[dict[str, Any]] = []
        services: list[dict[str, Any]] = []
        for s, stream in enumerate(roads.layout.streams):
            if stream.queues:
                rows = [self._service(len(queues), stream, *pair) for pair in stream.served]
                rows = rows or [self._way_out(len(queues), stream)]
                self.served += [movement for movement, _ in stream.served] or [None]
                queues.append(self._queue(s, stream, len(services), rows))
                services += rows
        self.longer_s = np.array([self._longer_s(m) if m else 0.0 for m in self.served])
        """By service: its way through the junction beyond the shortest into the same road."""
        self.controlled = np.array(
            [bool(m and m.id in roads.scenario.controlled) for m in self.served], bool
        )
        self.foes = self._foes(services)
        self.queues = table(records.QUEUE, queues, roads.periods)
        self.services = table(records.SERVICE, services, roads.periods)
        self.curves = np.array(self._curves).reshape(-1, 3, len(TIMES_S))

    def _queue(
        self, s: int, stream: Stream, first: int, services: list[dict[str, Any]]
    ) -> dict[str, Any]:
        roads, last = self._roads, stream.cells[-1]
        # A queue is in others' way once it outgrows its own section, or the lanes it has alone.
        position = len(stream.cells) - 1
        while position and roads.alone(s, position - 1) and last.section.length_m < 15:
            position -= 1
        channel = roads.channel_of[s, position]
        self.groups.append(
            LaneGroup(
                section=last.section.id,
                lanes=tuple(sorted(last.lanes)),
                movements=tuple(movement.id for movement, _ in stream.served),
                movement_shares=tuple(float(share.mean()) for _, share in stream.served),
                path=tuple(cell.section.id for cell in stream.cells),
                storage=float(roads.channels["storage"][:, channel].max()),
            )
        )
        held = any(movement.id in self._scenario.controlled for movement, _ in stream.served)
        lanes = roads.open_lanes(last.section, last.lanes)
        onward = [
            len({b for a, b in movement.links if a in last.lanes}) for movement, _ in stream.served
        ]
        return {
            "stream": s,
            "first_service": first,
            "end_service": first + len(services),
            "lanes": np.minimum(lanes, max(onward, default=len(last.lanes))),
            "depth": len(last.lanes) * (1 + max(row["waiting"] for row in services)),
            "regularity": _LANE_CHOICE_REGULARITY * stream.shares_movements if held else 1.0,
            "randomness": services[0]["randomness"] if held else 0.0,
            "channel": channel,
            "is_foe": False,
        }

    def _way_out(self, q: int, stream: Stream) -> dict[str, Any]:
        """The end of a road out of the network on which a lane may be closed."""
        section = stream.cells[-1].section
        mixes = self._roads.mixes[section.id][:-1]
        steady = [curve(mix, section.speed_mps, 0.0, None, self._p).steady_vps for mix in mixes]
        blank = dict.fromkeys((*(records.SERVICE.names or ()), "waiting", "randomness"), 0)
        leaving = {"movement": -1, "target": -1, "column": -1}
        return blank | leaving | {"queue": q, "share": 1.0, "steady_vps": steady}

    def _service(
        self, q: int, stream: Stream, movement: Movement, share: FloatArray
    ) -> dict[str, Any]:
        scenario, p = self._scenario, self._p
        mixes = self._roads.mixes[movement.source][:-1]
        curves = [movement_curve(scenario, movement, mix, p) for mix in mixes]
        steady_vps = np.array([found.steady_vps for found in curves])
        free_mps = min(movement.speed_mps, stream.cells[-1].section.speed_mps)
        if yields(scenario, movement):
            free_mps = min(free_mps, p.look_speed_mps)
        far_side = movement.turn in ("right" if scenario.left_hand else "left", "u_turn")
        waits_inside = far_side and bool(movement.yields_to)
        waiting = p.waiting_room * movement.length_m / mixes[0].spacing_m * waits_inside
        stop_mps2 = np.array([max(mix.decel_mps2, 3.0) for mix in mixes])
        return {
            "queue": q,
            "movement": scenario.movement_index[movement.id],
            "share": share,
            "target": self._roads.root_index[movement.target],
            "curve": [self._curve_index(movement, mix) for mix in mixes],
            "column": self._columns.get(movement.id, -1),
            "steady_vps": steady_vps,
            "free_lag_s": [self._lost_after_s(movement, mix, free_mps) for mix in mixes],
            "yield_lag_s": [self._lost_after_s(movement, mix, free_mps / 2) for mix in mixes],
            "commit_s": np.clip(free_mps / (2 * stop_mps2) - p.yellow_lag_s, 0.0, 4.0),
            "sneakers": waiting,
            "on_red_vps": 1 / (1 / steady_vps + _STOPPING_S),
            "waiting": max(waiting - 1, 0.0),
            "randomness": np.array([found.randomness for found in curves]),
        }

    def _lost_after_s(self, movement: Movement, mix: Mix, speed_mps: Any) -> Any:
        """Time from the line to the target's root beyond its own lag, for this speed at the line."""
        target = self._scenario.section(movement.target)
        accel, top = mix.accel_mps2, movement.speed_mps
        leaving = np.minimum(np.sqrt(speed_mps**2 + 2 * accel * movement.length_m), top)
        rest_m = movement.length_m - (leaving**2 - speed_mps**2) / (2 * accel)
        inside_s = (leaving - speed_mps) / accel + rest_m / top - movement.length_m / top
        beyond_s = np.maximum(target.speed_mps - leaving, 0) ** 2 / (2 * accel * target.speed_mps)
        lost_s = self._p.pull_away_loss * (inside_s + beyond_s)
        return np.clip(self._longer_s(movement) + lost_s, 0, LONGEST_LAG_S)

    def _longer_s(self, movement: Movement) -> float:
        root = Cell(self._scenario.section(movement.target), frozenset(), None)
        return movement.length_m / movement.speed_mps - self._roads.crossing_s(root)

    def _curve_index(self, movement: Movement, mix: Mix) -> int:
        key = (movement.id, mix)
        if key not in self._known_curves:
            found = movement_curve(self._scenario, movement, mix, self._p)
            target = self._scenario.section(movement.target)
            platoon_s = min(target.length_m / target.speed_mps, _PLATOON_S) * mix.human_share
            lost_s = self._lost_after_s(movement, mix, found.speed_mps)
            lost_s = np.clip(lost_s + self._p.platoon_loss * platoon_s, 0, LONGEST_LAG_S)
            self._known_curves[key] = len(self._curves)
            self._curves.append(np.array([found.passed, found.per_green, lost_s]))
        return self._known_curves[key]

    def _foes(self, services: list[dict[str, Any]]) -> Records:
        """List each service's foes, queue by queue, and note in its row where they stand."""
        services_of = defaultdict(list)
        for v, movement in enumerate(self.served):
            services_of[movement.id if movement else None].append(v)
        rows: list[dict[str, Any]] = []
        for movement, service in zip(self.served, services, strict=True):
            service["first_foe"] = len(rows)
            if movement:
                signalised = movement.id in self._columns
                foes = movement.conflicts if signalised else movement.yields_to
                found = [(v, foe in movement.yields_to) for foe in foes for v in services_of[foe]]
                rows += [
                    {"service": v, "always": always}
                    for v, always in sorted(found)
                    if services[v]["queue"] != service["queue"]
                ]
            service["end_foe"] = len(rows)
        return table(records.FOE, rows)
