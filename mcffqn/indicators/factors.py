"""A site's modal fuel and emission factors: for a second, a metre and each manoeuvre."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mcffqn.arrays import FloatArray, IntArray
from mcffqn.indicators.following import Course
from mcffqn.indicators.kinds import UP_TO_SPEED_M, kinds_of
from mcffqn.indicators.manoeuvres import (
    DELAYS,
    PLACES,
    Car,
    cruising,
    getting_up_to_speed,
    idling,
    in_fleet,
)
from mcffqn.indicators.rates import QUANTITIES
from mcffqn.scenario import Scenario
from mcffqn.traffic.flows import balance, mean_shares, period_demand_vps, section_mixes
from mcffqn.traffic.keeping import for_every_plan


@dataclass(frozen=True)
class Factors:
    """Amounts for one vehicle. The last axis is `rates.QUANTITIES`."""

    idling: FloatArray
    """A second, by class."""
    section: FloatArray
    """Cruising the length of a section, for its mix of classes."""
    crossing: FloatArray
    """Cruising through the junction, by movement."""
    kind: IntArray
    """By movement: which of those that drive alike it is one of."""
    passing: FloatArray
    """Slowing, stopping and pulling away, by [kind, place in the queue and delay]."""
    moving_up: FloatArray
    """By [kind, places gained]."""
    entering: FloatArray
    """By [entry, entering or reaching, share of the limit]."""
    there_and_back_mps2: FloatArray
    """By entry: the rate at which speeding up and braking again take the same distance."""
    trip: FloatArray
    """From the start of a section out of the network, stopping at every line; [section, class]."""
    rest_of_trip: FloatArray
    """Likewise from its middle."""
    starting: FloatArray
    """Not for one vehicle: what the whole initial load takes to get going."""
    demand: FloatArray
    """The vehicles that arrive at each entry."""
    initial: FloatArray
    """The vehicles in each section at time 0."""
    entries: IntArray
    targets: IntArray


@for_every_plan
def factors_of(scenario: Scenario) -> Factors:
    """A scenario's factors, worked out once for all its plans."""
    index, cars = scenario.section_index, _cars(scenario)
    sources = np.array([index[m.source] for m in scenario.movements], dtype=np.int64)
    targets = np.array([index[m.target] for m in scenario.movements], dtype=np.int64)
    lengths_m, limits_mps = np.array([(s.length_m, s.speed_mps) for s in scenario.sections]).T
    mix = section_mixes(scenario, (0,))[:, 0]

    idle = np.array([idling(car.powertrain) for car in cars])
    limits, limit_of = np.unique(limits_mps, return_inverse=True)
    per_m = np.array([[cruising(car, limit) for car in cars] for limit in limits])[limit_of]
    cruise = per_m * lengths_m[:, None, None]
    crossing = per_m[targets] * np.reshape([m.length_m for m in scenario.movements], (-1, 1, 1))

    kinds, kind = kinds_of(scenario, mix[sources])
    passing = np.zeros((len(kinds), len(cars), PLACES * DELAYS, len(QUANTITIES)))
    moving_up = np.zeros((len(kinds), len(cars), 2 * PLACES, len(QUANTITIES)))
    for n, one in enumerate(kinds):
        for c, own in enumerate(in_fleet(cars, one.mix, one.course)):
            passing[n, c], moving_up[n, c] = own.passing.reshape(-1, len(QUANTITIES)), own.moving_up
    kind_mix = np.reshape([one.mix for one in kinds], (-1, len(cars)))

    # A trip's vehicle stops at the head of the queue wherever it has to stop at all.
    delay = np.zeros(len(sources), np.int64)
    delay[[scenario.movement_index[name] for name in scenario.controlled]] = DELAYS - 1
    alone = cruise + idle * (lengths_m / limits_mps)[:, None, None]
    legs = alone.copy()
    np.add.at(
        legs, sources, mean_shares(scenario)[:, None, None] * (passing[kind, :, delay] + crossing)
    )
    trip = balance(scenario, legs, backwards=True)

    initial = np.zeros(len(index))
    if scenario.initial_load:
        initial[:] = [scenario.initial_per_lane(s) * s.lanes for s in scenario.sections]
    entries = np.array([index[entry.section] for entry in scenario.entries])
    sluggishness = [1 / car.driver.accel_mps2 + 1 / car.driver.decel_mps2 for car in cars]
    return Factors(
        idling=idle,
        section=np.einsum("sc,scq->sq", mix, cruise),
        crossing=np.einsum("mc,mcq->mq", mix[sources], crossing),
        kind=kind,
        passing=np.einsum("nc,ncpq->npq", kind_mix, passing),
        moving_up=np.einsum("nc,ncpq->npq", kind_mix, moving_up),
        entering=np.array(
            [np.tensordot(mix[s], _entering(cars, limits_mps[s]), 1) for s in entries]
        ),
        there_and_back_mps2=1 / (mix[entries] @ sluggishness),
        trip=trip,
        rest_of_trip=trip - alone / 2,
        starting=_starting(scenario, initial),
        demand=period_demand_vps(scenario, (0,)).sum(axis=(1, 2)) * scenario.duration_s,
        initial=initial,
        entries=entries,
        targets=targets,
    )


def _cars(scenario: Scenario) -> tuple[Car, ...]:
    return tuple(Car(kind.driver, kind.powertrain, scenario.step_s) for kind in scenario.classes)


def _starting(scenario: Scenario, initial: FloatArray) -> FloatArray:
    """Vehicles that start before a stop line are in its queue; those on the way out are in none."""
    amounts = np.zeros(len(QUANTITIES))
    for section, vehicles in zip(scenario.sections, initial, strict=True):
        if vehicles and not scenario.leaving[section.id]:
            course = Course.straight(section.speed_mps, section.length_m / 2)
            from_rest = [getting_up_to_speed(car, course)[0][0] for car in _cars(scenario)]
            amounts += vehicles * (scenario.class_mix @ from_rest)
    return amounts


@lru_cache(maxsize=64)
def _entering(cars: tuple[Car, ...], limit_mps: float) -> FloatArray:
    """A vehicle that enters slowly gets up to speed, but not the part that it has no room for."""
    both = [getting_up_to_speed(car, Course.straight(limit_mps, UP_TO_SPEED_M)) for car in cars]
    return np.array([(speeding_up, -speeding_up - slowing) for speeding_up, slowing in both])
