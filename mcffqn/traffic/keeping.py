"""Keeping what does not depend on a scenario's plan, so that trying another plan costs little."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from operator import attrgetter
from typing import Concatenate, Generic, ParamSpec, TypeVar

from mcffqn.scenario import Scenario

_More = ParamSpec("_More")
_Kept = TypeVar("_Kept")
MOST_SCENARIOS = 72
"""Enough for the days that a robust search goes through, plan after plan."""
_all_but_signals = attrgetter(*(f.name for f in fields(Scenario) if f.name != "signals"))
_all_but_timing = attrgetter("id", "stages", "always_permitted", "on_red", "walk_s")


class Recent(Generic[_Kept]):
    """The last few of something, by key.

    Keys are compared, not hashed: the copies of a scenario share their parts, so comparing them
    takes microseconds whatever the size of the site.
    """

    def __init__(self) -> None:
        self._kept: list[tuple[object, _Kept]] = []

    def get(self, key: object, make: Callable[[], _Kept], most: int = MOST_SCENARIOS) -> _Kept:
        """What is kept under the key, or else what `make` gives."""
        # The list is replaced and never changed, so threads may share it.
        kept = self._kept
        for i, (known, value) in enumerate(kept):
            if known == key:
                self._kept = [kept[i], *kept[:i], *kept[i + 1 :]]
                return value
        value = make()
        self._kept = [(key, value), *self._kept[: most - 1]]
        return value


def untimed(scenario: Scenario) -> tuple[object, object]:
    """All but a scenario's signals, and all of those but their timings."""
    return _all_but_signals(scenario), [*map(_all_but_timing, scenario.signals)]


def for_every_plan(
    function: Callable[Concatenate[Scenario, _More], _Kept],
) -> Callable[Concatenate[Scenario, _More], _Kept]:
    """Call a function once for scenarios that differ only in their timings."""
    recent: Recent[_Kept] = Recent()

    @wraps(function)
    def kept(scenario: Scenario, /, *more: _More.args, **named: _More.kwargs) -> _Kept:
        key = (untimed(scenario), more, named)
        return recent.get(key, lambda: function(scenario, *more, **named))

    return kept
