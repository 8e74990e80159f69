"""One scenario solved by the models and replicated in SUMO."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from calibration import arguments, compare
from calibration.compare import OVERALL, Counts, Error
from calibration.validating.cycles import drifting_cycle_s, moving_mean, smoothed, smoothed_ensemble
from calibration.validating.verdict import Place, Verdict, judge, places
from mcffqn.indicators.result import Result
from mcffqn.indicators.totals import Totals, totals
from mcffqn.parameters.sets import Parameters, load_parameters
from mcffqn.scenario import Scenario
from mcffqn.solver import solve
from sumo_bridge.running.ensemble import Ensemble, ensemble
from sumo_bridge.running.runner import Workers, replications

if TYPE_CHECKING:
    import pandas as pd

Errors = dict[str, dict[str, Error]]
"""By model, then by row or section."""


def validate(
    scenario: Scenario,
    seeds: int = 200,
    parameters: Parameters | str | PathLike[str] | None = None,
    *,
    model: str | None = None,
    first_seed: int = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Validation:
    """Measure the models' error against the mean of SUMO's runs.

    Args:
        scenario: What `mcffqn.load` gives.
        seeds: The number of SUMO runs. Those in the cache are not run again.
        parameters: Parameters, or their file; by default the site's own.
        model: "transient" or "paper"; by default both, and the verdict is on the first.
        first_seed: The first run's seed.
        jobs: Runs at a time; by default one for each core.
        scheduler: The address of a Dask scheduler to run on.

    Returns:
        `errors`, a table by model and class, and the `verdict`.

    Raises:
        InputError: For a bad argument or parameter file.
    """
    arguments.check_scenario(scenario)
    wanted, names = arguments.seed_range(seeds, first_seed), arguments.model_names(model)
    workers = Workers(arguments.job_count(jobs), scheduler)
    used = load_parameters(scenario, parameters)
    results = [solve(scenario, name, used) for name in names]
    return Validation.of(results, ensemble(scenario, wanted, workers))


@dataclass(frozen=True, repr=False)
class Validation:
    """The comparison. The first model is the one that is drawn and judged."""

    models: dict[str, Result]
    sumo: Ensemble

    @classmethod
    def of(cls, results: Sequence[Result], sumo: Ensemble) -> Validation:
        """Compare models' results with SUMO's."""
        beside = replace(sumo, mean=sumo.mean.beside(results[0]))
        return cls({result.source: result for result in results}, beside)

    def __repr__(self) -> str:
        return f"<Validation of {self.scenario.name!r}: {self.verdict.grade}>"

    @property
    def scenario(self) -> Scenario:
        """What was run."""
        return self.sumo.mean.scenario

    @property
    def main(self) -> Result:
        """The first model's result."""
        return next(iter(self.models.values()))

    @property
    def sources(self) -> dict[str, Result]:
        """The models' results, then SUMO's mean."""
        return {**self.models, "sumo": self.sumo.mean}

    @cached_property
    def averaged_over_s(self) -> int | None:
        """The cycle over which counts are averaged before comparing, if a signal runs free."""
        return drifting_cycle_s(self.sumo.mean)

    @cached_property
    def _compared(self) -> Ensemble:
        return smoothed_ensemble(self.sumo, self.averaged_over_s)

    def counts(self, model: str | None = None) -> dict[str, Counts]:
        """The counts that are compared, overall and by class; by default the first model's."""
        result = self.models[model] if model else self.main
        return compare.paired_counts(smoothed(result, self.averaged_over_s), self._compared)

    @cached_property
    def class_errors(self) -> Errors:
        """Overall and by class."""
        return {m: {row: c.error() for row, c in self.counts(m).items()} for m in self.models}

    @cached_property
    def section_errors(self) -> Errors:
        """Of all vehicles, by section."""
        index, overall = self.scenario.section_index, {}
        for model in self.models:
            counts = self.counts(model)[OVERALL]
            overall[model] = {name: counts.error(i) for name, i in index.items()}
        return overall

    @property
    def error(self) -> Error:
        """The first model's, of all vehicles."""
        return self.class_errors[self.main.source][OVERALL]

    @property
    def errors(self) -> pd.DataFrame:
        """`model`, `vehicles`, `absolute`, `relative_pct`, `noise_floor_pct` and `net_pct`."""
        import pandas as pd

        return pd.DataFrame(
            {"model": model, "vehicles": row, **asdict(error)}
            for model, rows in self.class_errors.items()
            for row, error in rows.items()
        )

    @cached_property
    def places(self) -> list[Place]:
        """Every section, those where the first model is furthest off first."""
        return places(self.scenario, self.counts()[OVERALL])

    @cached_property
    def verdict(self) -> Verdict:
        """Fit to use, use with care at named places, or do not trust."""
        delays_s, sumo = (self.main.delay_s, self.sumo.mean.delay_s), self.sumo
        return judge(self.error, self.places, delays_s, sumo.delay_margin_s, len(sumo.seeds))

    @cached_property
    def totals(self) -> dict[str, Totals]:
        """By source."""
        return {name: totals(result) for name, result in self.sources.items()}

    @cached_property
    def flowing(self) -> dict[str, float] | None:
        """The first model's error, and SUMO's mean delay, over the runs that did not lock up."""
        seeds = [seed for seed in self.sumo.seeds if seed not in self.sumo.gridlocked]
        if not self.sumo.gridlocked or not seeds:
            return None
        # Only all classes together are summed: a second ensemble of a district is too large.
        model, window_s = self.counts()[OVERALL].model, self.averaged_over_s
        mean, squares, delay_s, vehicles = np.zeros_like(model), np.zeros_like(model), 0.0, 0.0
        for run in replications(self.scenario, seeds, Workers(1, progress=False)):
            counts = run.counts.sum(axis=2, dtype=float)
            counts = moving_mean(counts, window_s) if window_s else counts
            mean += counts
            squares += np.square(counts, out=counts)
            delay_s += float(run.class_delay_s.sum())
            vehicles += float(run.class_vehicles.sum())
            del run, counts
        mean /= len(seeds)
        squares -= len(seeds) * mean**2
        squares /= max(len(seeds) - 1, 1)
        error = Counts(model, mean, squares.clip(min=0, out=squares), len(seeds)).error()
        return asdict(error) | {"delay_s": delay_s / vehicles if vehicles else 0.0}

    def signals(self) -> dict[str, dict[str, dict[str, Any]]]:
        """How each signal ran, by source and id: its control, mean cycle and mean greens."""
        return {name: result.signals for name, result in self.sources.items()}

    @property
    def green_error_s(self) -> float | None:
        """The first model's mean error in the mean greens of actuated stages, if there are any."""
        ours, theirs = self.main.timings, self.sumo.mean.timings
        apart_s = [
            abs(ours[signal.id].greens_s[k] - theirs[signal.id].greens_s[k])
            for signal in self.scenario.signals
            if signal.timing.control != "fixed"
            for k in signal.order
        ]
        return float(np.mean(apart_s)) if apart_s else None

    def movement_delays_s(self) -> dict[str, dict[str, float | None]]:
        """Mean delay by movement and source; None where no vehicle came."""

        def delay_s(result: Result, i: int) -> float | None:
            vehicles = result.movement_vehicles[i]
            return float(result.movement_delay_s[i] / vehicles) if vehicles > 0 else None

        index, sources = self.scenario.movement_index, self.sources
        return {
            movement: {name: delay_s(result, index[movement]) for name, result in sources.items()}
            for movement in self.scenario.controlled
        }

    def waiting(self) -> dict[str, dict[str, float]]:
        """The vehicles waiting to enter, by source: on average, at most and at the end."""
        held = {name: result.waiting.sum(axis=(1, 2)) for name, result in self.sources.items()}
        return {
            name: {"mean": float(n.mean()), "most": float(n.max()), "end": float(n[-1])}
            for name, n in held.items()
        }

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        verdict = self.verdict
        return {
            "seeds": len(self.sumo.seeds),
            "first_seed": self.sumo.seeds[0],
            "sumo_version": self.sumo.sumo_version,
            "verdict": {
                "grade": verdict.grade,
                "text": str(verdict),
                "places": [place.section for place in verdict.places],
            },
            "averaged_over_s": self.averaged_over_s,
            "errors": errors_json(self.class_errors),
            "section_errors": errors_json(self.section_errors),
            "delay_s": {name: result.delay_s for name, result in self.sources.items()},
            "delay_margin_s": self.sumo.delay_margin_s,
            "movement_delay_s": self.movement_delays_s(),
            "signals": self.signals(),
            "green_error_s": self.green_error_s,
            "indicators": {name: asdict(case) for name, case in self.totals.items()},
            "waiting_to_enter": self.waiting(),
            "collisions": self.sumo.collisions,
            "teleports": self.sumo.teleports,
            "gridlocked_seeds": list(self.sumo.gridlocked),
            "without_gridlock": self.flowing,
        }


def errors_json(errors: Errors) -> dict[str, Any]:
    """Errors as plain tables."""
    return {model: {k: asdict(e) for k, e in rows.items()} for model, rows in errors.items()}


def mean_errors(scenarios: Sequence[Errors]) -> Errors:
    """The plain mean over scenarios, as in the last column of the paper's Table 6."""

    def mean(model: str, row: str) -> Error:
        values = [astuple(errors[model][row]) for errors in scenarios]
        return Error(*np.mean(values, axis=0).tolist())

    return {model: {row: mean(model, row) for row in rows} for model, rows in scenarios[0].items()}
