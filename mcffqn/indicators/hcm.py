"""The Highway Capacity Manual's delay formula and levels of service, as a cross-check."""

import math
from bisect import bisect_left

_SIGNAL_LIMITS_S = (10, 20, 35, 55, 80)
_GIVE_WAY_LIMITS_S = (10, 15, 25, 35, 50)
_FIXED_TIME_FACTOR = 0.5


def uniform_delay_s(*, cycle_s: float, green_s: float, vc: float) -> float:
    """d1: the mean delay if vehicles arrived evenly. `green_s` is the effective green."""
    green = green_s / cycle_s
    return 0.0 if green >= 1 else cycle_s / 2 * (1 - green) ** 2 / (1 - min(vc, 1.0) * green)


def incremental_delay_s(*, capacity_vph: float, vc: float, period_s: float) -> float:
    """d2: what chance and overload add at an isolated fixed-time signal."""
    chance = 8 * _FIXED_TIME_FACTOR * vc / (capacity_vph * period_s / 3600)
    return period_s / 4 * (vc - 1 + math.sqrt((vc - 1) ** 2 + chance))


def level_of_service(delay_s: float, *, vc: float | None = None, signalised: bool = True) -> str:
    """A to F by control delay. A lane group, which has a `vc`, is F whenever it is overloaded."""
    if vc is not None and vc > 1:
        return "F"
    return "ABCDEF"[bisect_left(_SIGNAL_LIMITS_S if signalised else _GIVE_WAY_LIMITS_S, delay_s)]
