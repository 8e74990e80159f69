"""What calibration found for single movements."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mcffqn.scenario import Movement, Scenario

_MEASURED = ("saturation_vps", "lost_s", "critical_gap_s", "lane_use")


@dataclass(frozen=True)
class LocalParameters:
    """One movement's own values. Whatever its site file gives wins over them.

    The first four stand for the `Movement` fields of the same names. The rest shift the values
    that the model derives from the fleet, and so still hold when the fleet's mix changes.
    """

    movement: str
    saturation_vps: float | None = None
    lost_s: float | None = None
    critical_gap_s: float | None = None
    lane_use: tuple[float, ...] | None = None
    extra_headway_s: float = 0.0
    """Added to each discharge headway."""
    extra_lost_s: float = 0.0
    """Added to the lost time."""
    extra_gap_s: float = 0.0
    """Added to the critical gap."""
    extra_travel_s: float = 0.0
    """Added to the free travel time through the section that the movement leaves."""
    queues: int = field(default=0, compare=False)
    """The queues that were timed for its saturation flow."""
    lost_queues: int = field(default=0, compare=False)
    """Those that outlasted their green, and so showed its lost time."""
    vehicles: int = field(default=0, compare=False)
    """The vehicles that were counted for its lane use."""
    gap_queues: int = field(default=0, compare=False)
    """The queues that were seen to let a gap go by."""
    extra_storage_m: float = 0.0
    """Added to the length that queues can use of the section that the movement leaves."""


NONE = LocalParameters("")
"""For a movement that has no values of its own."""


def shifts(local: Sequence[LocalParameters]) -> dict[str, LocalParameters]:
    """The values by movement."""
    return {values.movement: values for values in local}


def with_local(scenario: Scenario, local: Sequence[LocalParameters]) -> Scenario:
    """The scenario with the measured values wherever its site file gives none."""
    own = {v.movement: v for v in local if any(getattr(v, name) is not None for name in _MEASURED)}
    if not own:
        return scenario
    movements = (_filled(m, own[m.id]) if m.id in own else m for m in scenario.movements)
    return replace(scenario, movements=tuple(movements))


def _filled(movement: Movement, values: LocalParameters) -> Movement:
    missing = {name: getattr(values, name) for name in _MEASURED if getattr(movement, name) is None}
    if len(values.lane_use or ()) != len(movement.lanes):
        missing.pop("lane_use", None)
    return replace(movement, **missing)
