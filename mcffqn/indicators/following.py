"""How each kind of driver brakes for a stop line, and how a queue of them pulls away.

Emissions grow so steeply with acceleration that a constant rate will not do: the first driver of
a queue accelerates freely, while those behind can only follow. These speed profiles are the
car-following laws integrated once, without chance; the indicators then count who drives which.
"""

import math
from dataclasses import dataclass

import numpy as np

from mcffqn.arrays import FloatArray, kernel
from mcffqn.fleet import Driver

STEP_S = 0.5
_MAX_STEPS = 240
_CRUISE_GAIN_PER_S = 0.4
"""How fast a cruise controller closes on its set speed (Milanés and Shladover's, as in SUMO)."""
_IDM, _KRAUSS, _CACC = range(3)
_LAWS = {"idm": _IDM, "krauss": _KRAUSS, "cacc": _CACC}


@dataclass(frozen=True)
class Course:
    """The road before a stop line, through the junction and after it."""

    approach_mps: float
    turn_mps: float
    turn_m: float
    onward_mps: float
    onward_m: float
    """How far vehicles are followed past the junction."""


@dataclass(frozen=True)
class Trajectories:
    """Arrays are [vehicle, step]. Positions are measured from the stop line."""

    position_m: FloatArray
    speed_mps: FloatArray
    accel_mps2: FloatArray


def pulling_away(driver: Driver, course: Course, places: int) -> Trajectories:
    """A standing queue, from the start of green."""
    start_m = -driver.spacing_m * np.arange(places) - 1.0
    return _drive(driver, course, start_m, 0.0, math.inf)


def driving_on(driver: Driver, course: Course) -> Trajectories:
    """A lone vehicle that crosses the line as fast as the turn allows."""
    return _drive(driver, course, np.zeros(1), min(course.turn_mps, course.approach_mps), math.inf)


def braking(driver: Driver, speed_mps: float) -> Trajectories:
    """A lone vehicle that sees a queue ahead, from twice its braking distance and gap away."""
    sight_m = speed_mps**2 / driver.decel_mps2 + 2 * (speed_mps * driver.headway_s + driver.gap_m)
    road = Course(speed_mps, speed_mps, 0.0, speed_mps, 0.0)
    return _drive(driver, road, np.array([-sight_m - 1.0]), speed_mps, 0.0)


def dawdling_mps2(driver: Driver) -> float:
    """The most by which a driver falls short of the acceleration intended, at random."""
    return driver.imperfection * driver.accel_mps2 if driver.model == "krauss" else 0.0


def _drive(
    driver: Driver, course: Course, start_m: FloatArray, start_mps: float, obstacle_m: float
) -> Trajectories:
    habits = np.array(
        [
            driver.accel_mps2,
            driver.decel_mps2,
            driver.headway_s,
            driver.gap_m,
            driver.exponent,
            dawdling_mps2(driver),
        ]
    )
    road = np.array([course.approach_mps, course.turn_mps, course.turn_m, course.onward_mps])
    end_m = course.turn_m + course.onward_m
    law, length_m = _LAWS[driver.model], float(driver.length_m)
    return Trajectories(
        *_integrate(law, habits, length_m, road, start_m, float(start_mps), obstacle_m, end_m)
    )


@kernel
def _integrate(
    law: int,
    habits: FloatArray,
    length_m: float,
    road: FloatArray,
    start_m: FloatArray,
    start_mps: float,
    obstacle_m: float,
    end_m: float,
) -> FloatArray:
    """Position, speed and acceleration by [vehicle, step], until the last is past `end_m`."""
    found = np.zeros((3, len(start_m), _MAX_STEPS))
    position, speed = start_m.copy(), np.full(len(start_m), start_mps)
    for step in range(_MAX_STEPS):
        for n in range(len(start_m) - 1, -1, -1):
            gap_m = (position[n - 1] - length_m if n else obstacle_m) - position[n]
            ahead_mps = speed[n - 1] if n else 0.0
            limit_mps = _limit_mps(road, position[n])
            accel = _accel_mps2(law, habits, speed[n], limit_mps, min(gap_m, 1e9), ahead_mps)
            reached = max(speed[n] + accel * STEP_S, 0.0)
            if position[n] < 0:
                reached = min(reached, math.sqrt(road[1] ** 2 - 2 * habits[1] * position[n]))
            found[2, n, step] = (reached - speed[n]) / STEP_S
            found[1, n, step] = speed[n] = reached
            position[n] += reached * STEP_S
            found[0, n, step] = position[n]
        if position[-1] > end_m or (obstacle_m == 0 and speed[0] < 0.05):
            break
    return found[:, :, : step + 1]


@kernel
def _limit_mps(road: FloatArray, position_m: float) -> float:
    if position_m < 0:
        return float(road[0])
    return float(road[1] if position_m < road[2] else road[3])


@kernel
def _accel_mps2(
    law: int, habits: FloatArray, speed: float, limit_mps: float, gap_m: float, ahead_mps: float
) -> float:
    accel, decel, headway_s, standing_gap_m = habits[0], habits[1], habits[2], habits[3]
    if law == _IDM:
        closing_m = speed * (speed - ahead_mps) / (2 * math.sqrt(accel * decel))
        wanted_m = standing_gap_m + max(speed * headway_s + closing_m, 0.0)
        free = 1 - (speed / limit_mps) ** habits[4]
        return float(max(accel * (free - (wanted_m / max(gap_m, 0.01)) ** 2), -2 * decel))
    room_m = max(gap_m - standing_gap_m, 0.0)
    reaction_mps = decel * max(headway_s, STEP_S)
    safe_mps = math.sqrt(reaction_mps**2 + ahead_mps**2 + 2 * decel * room_m) - reaction_mps
    intended = min(accel, (min(safe_mps, limit_mps) - speed) / STEP_S)
    if law == _CACC:
        return float(min(intended, _CRUISE_GAIN_PER_S * (limit_mps - speed)))
    # A slow driver dawdles by a share of the speed, which lets a queue get going.
    return float(intended - habits[5] / 2 * min((speed + intended * STEP_S) / accel, 1.0))
