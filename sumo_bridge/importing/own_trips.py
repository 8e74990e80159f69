"""A user's own trips as a replication's vehicles."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar
from xml.sax.saxutils import quoteattr

import numpy as np

from mcffqn.errors import InputError
from mcffqn.scenario import Origin, Scenario
from sumo_bridge.arrivals import Vehicle
from sumo_bridge.importing.streams import Stream

_SAME_SHARE = 1e-3
_Key = TypeVar("_Key")


@dataclass(frozen=True)
class OwnTrips:
    """The streams of the user's route files."""

    streams: tuple[Stream, ...]

    @cached_property
    def digest(self) -> str:
        """A checksum of the streams."""
        return hashlib.sha256(repr(self.streams).encode()).hexdigest()

    def draw(self, scenario: Scenario, origin: Origin, seed: int) -> list[Vehicle]:
        """The vehicles in order. The seed decides only what the files leave to chance."""
        random, fleet = (np.random.default_rng([seed, i]) for i in range(2))
        period_s = origin.begin_s, origin.begin_s + scenario.duration_s
        streams = [stream for stream in self.streams if stream.departures(*period_s)]
        kinds = _kinds(scenario, origin, streams)
        changes = _changes(scenario, streams, kinds, period_s)
        vehicles = []
        for stream in streams:
            insertion = " ".join(f"{key}={quoteattr(value)}" for key, value in stream.insertion)
            for time_s in stream.times_s(*period_s, random):
                name, route = _pick(stream.types, random), _pick(stream.routes, random)
                if name is not None and route is not None:
                    kind = _pick(changes[kinds[name]], fleet)
                    kind = kinds[name] if kind is None else kind
                    depart_s = min(round(time_s - origin.begin_s, 2), scenario.duration_s - 0.01)
                    vehicles.append(Vehicle(depart_s, kind, route, insertion=insertion))
        return sorted(vehicles, key=lambda vehicle: vehicle.depart_s)


def _pick(shares: dict[_Key, float], random: np.random.Generator) -> _Key | None:
    """None has the share that is left."""
    left = random.random()
    for key, share in shares.items():
        left -= share
        if left < 0:
            return key
    return None


def _kinds(scenario: Scenario, origin: Origin, streams: list[Stream]) -> dict[str, int]:
    """Each vehicle type's place in `Scenario.classes`."""
    class_of, places = dict(origin.types), {kind.id: i for i, kind in enumerate(scenario.classes)}
    names = sorted({name for stream in streams for name in stream.types})
    for name in names:
        if class_of.get(name) not in places:
            raise InputError(f'sumo.types: vehicle type "{name}" needs one of the site\'s classes')
    return {name: places[class_of[name]] for name in names}


def _changes(
    scenario: Scenario, streams: list[Stream], kinds: dict[str, int], period_s: tuple[float, float]
) -> list[dict[int, float]]:
    """For each class, the chances of becoming another that give the scenario's connected share."""
    connected = np.array([kind.connected for kind in scenario.classes])
    vehicles = np.zeros(len(connected))
    for stream in streams:
        count = stream.departures(*period_s) * sum(stream.routes.values())
        for name, share in stream.types.items():
            vehicles[kinds[name]] += count * share
    gain = scenario.connected_share - vehicles @ connected / vehicles.sum()
    if abs(gain) < _SAME_SHARE:
        return [{} for _ in connected]
    growing = connected if gain > 0 else ~connected
    chance = abs(gain) * vehicles.sum() / vehicles[~growing].sum()
    into = scenario.class_mix * growing / (scenario.class_mix @ growing)
    return [{} if grows else dict(enumerate((chance * into).tolist())) for grows in growing]
