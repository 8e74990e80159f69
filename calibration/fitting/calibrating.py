"""Calibration from end to end: choose the runs, survey, fit, and judge on runs held out."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from joblib import cpu_count

from calibration import arguments
from calibration.fitting.checking import Check, check
from calibration.fitting.design import Design, measured_design
from calibration.fitting.evidence import COUNTS, DELAYS, Evidence, Trajectories
from calibration.fitting.fit import SETTLED, Estimate, Fit, fit
from calibration.fitting.gathering import Gathered
from calibration.fitting.lanes import Discharge, LaneRow, lane_table, with_counts, with_lane_use
from calibration.fitting.shifts import local_unknowns, mean_delay_shares, worth
from calibration.fitting.survey import Tally
from mcffqn.errors import InputError
from mcffqn.parameters.quantity import quantities
from mcffqn.parameters.sets import Coverage, Parameters, load_parameters
from mcffqn.scenario import Scenario
from mcffqn.solver import MODELS
from sumo_bridge.running.runner import Workers

if TYPE_CHECKING:
    import pandas as pd

MAX_BUDGET_MIN = 6000
SUMO_PULL = 1.5
_WORTH_PROCESSES_S = 200
"""A design that SUMO runs in less is fitted before other processes would have started."""
_STEPS, _THOROUGH_STEPS = 5, 10
_PAPER_CONDITIONS = 5
"""The paper model has few parameters, and takes longer to solve."""


def calibrate(
    scenario: Scenario,
    model: str | None = None,
    budget: float | None = None,
    *,
    parameters: Parameters | str | PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Calibration:
    """Fit the models to SUMO for a site, across plans, demands and fleets.

    Args:
        scenario: What `mcffqn.load` gives.
        model: "transient" or "paper"; by default both.
        budget: Minutes of SUMO on one core; by default the time of 80 runs, from 1 to 6 minutes.
        parameters: Parameters, or their file, to start from; by default the general ones.
        jobs: Runs at a time; by default one for each core.
        scheduler: The address of a Dask scheduler for the runs and the fit.

    Returns:
        The fitted `parameters`; the first model's relative error on held-out runs `before` and
        `after`, in per cent; and `lane_groups`, a table of each movement's values.

    Raises:
        InputError: For a bad argument or parameter file, or a site without demand.
    """
    arguments.check_scenario(scenario)
    names, workers = arguments.model_names(model), Workers(arguments.job_count(jobs), scheduler)
    number = isinstance(budget, Real) and not isinstance(budget, bool)
    if budget is not None and not (number and 0 < budget <= MAX_BUDGET_MIN):
        raise InputError(
            f"budget must be above 0 and at most {MAX_BUDGET_MIN} minutes, not {budget!r:.60}"
        )
    start = starting_point(scenario, names, parameters)
    runs = measured_design(scenario, budget and 60 * budget, workers)
    return to_sumo(runs, names, start, workers)


def starting_point(
    scenario: Scenario, models: Sequence[str], given: Parameters | str | PathLike[str] | None
) -> Parameters:
    """The given parameters; else the defaults, and the site's own for a model left alone."""
    if given is not None:
        return load_parameters(scenario, given)
    others = [model for model in MODELS if model not in models]
    own = load_parameters(scenario) if others else Parameters()
    return Parameters(**{model: getattr(own, model) for model in others})


@dataclass(frozen=True, repr=False)
class Calibration:
    """Fitted parameters, and the case for them by model."""

    scenario: Scenario
    parameters: Parameters
    estimates: dict[str, list[Estimate]] = field(default_factory=dict)
    checks: dict[str, list[Check]] = field(default_factory=dict)
    tallies: dict[str, Tally] = field(default_factory=dict)
    """What a survey in SUMO found for each movement, with the site's own fleet."""
    collisions: int = 0
    gridlocked: int = 0
    """Runs that were left out."""
    planned_s: float = 0.0
    """The CPU time that the runs were expected to take."""
    sumo_s: float = 0.0
    """That which they took when they were made."""
    warnings: tuple[str, ...] = ()
    """About the site, and what SUMO cannot run as it is written."""
    fit_s: float = 0.0
    """This process's CPU time for surveying and fitting."""

    def __repr__(self) -> str:
        gain = f": {self.before:.1f} % to {self.after:.1f} %" if self.checks else ""
        return f"<Calibration of {self.scenario.name!r}{gain}>"

    @property
    def before(self) -> float:
        """The first model's relative error on the held-out runs before fitting, in per cent."""
        return self.mean_errors_pct(next(iter(self.checks)))["before"]

    @property
    def after(self) -> float:
        """The same after fitting."""
        return self.mean_errors_pct(next(iter(self.checks)))["after"]

    @property
    def lane_rows(self) -> list[LaneRow]:
        """Each movement's saturation flow, lost time, critical gap and lane use."""
        return lane_table(self.scenario, self.parameters, self.tallies)

    @property
    def lane_groups(self) -> pd.DataFrame:
        """The same as a table."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.lane_rows), columns=[*LaneRow.__annotations__])

    def mean_errors_pct(self, model: str) -> dict[str, float]:
        """Relative and net error before and after, and the floor, over the held-out conditions."""
        pairs = [(one.before.error, one.after.error) for one in self.checks[model]]
        rows = [
            (old.relative_pct, new.relative_pct, new.noise_floor_pct, old.net_pct, new.net_pct)
            for old, new in pairs
        ]
        names = ("before", "after", "noise_floor", "net_before", "net_after")
        weights = [len(one.condition.seeds) for one in self.checks[model]]
        return dict(zip(names, np.average(rows, axis=0, weights=weights).tolist(), strict=True))


def to_sumo(
    runs: Design,
    models: Sequence[str],
    start: Parameters,
    workers: Workers,
    say: Callable[[str], None] = lambda _: None,
    *,
    thorough: bool = False,
) -> Calibration:
    """Run a design in SUMO and fit each model to it.

    A `thorough` fit moves all parameters, puts the counts first, and goes on while any step helps.
    """
    found = Gathered(runs, workers, COUNTS if thorough else DELAYS)
    began_s = time.process_time()
    coverage = Coverage.of([item.scenario for item in found.evidence])
    parameters = replace(start, path=None, coverage=coverage, notes=())
    jobs = min(workers.jobs or cpu_count(), cpu_count()) if runs.cost_s > _WORTH_PROCESSES_S else 1
    fitting, estimates = replace(workers, jobs=jobs), {}
    for model in models:
        say(f"Fitting the {model} model ...")
        surveys = list(found.tallies.values())
        fitted = fit_site(found.evidence, model, parameters, surveys, fitting, thorough=thorough)
        parameters, estimates[model] = fitted.parameters, fitted.estimates
    fit_s = time.process_time() - began_s
    warnings = found.evidence[0].scenario.warnings
    # The held-out runs of a district need the memory.
    found.evidence.clear()
    checks: dict[str, list[Check]] = {model: [] for model in models}
    for condition in runs.held_out:
        sumo = found.flowing(condition)
        for model in models:
            checks[model].append(check(condition, sumo, model, start, parameters))
        del sumo
    site, tallies = runs.fitted[0].scenario, next(iter(found.tallies.values()))[1]
    totals = found.collisions, found.gridlocked, runs.cost_s, found.sumo_s, warnings, fit_s
    return Calibration(site, parameters, estimates, checks, tallies, *totals)


def fit_site(
    evidence: Sequence[Trajectories],
    model: str,
    start: Parameters,
    surveys: Sequence[tuple[Scenario, dict[str, Tally]]] = (),
    workers: Workers = Workers(jobs=1),  # noqa: B008 (it is frozen)
    *,
    thorough: bool = False,
) -> Fit:
    """Fit one model to one site's conditions. The first is the site as it is."""
    # One junction solves so quickly that every parameter can be tried.
    small = model == "transient" and len(evidence[0].scenario.signals) == 1
    fitted = partial(
        fit,
        pull=SUMO_PULL,
        steps=_THOROUGH_STEPS if thorough else _STEPS,
        settled=0.0 if thorough else SETTLED,
        jobs=workers.jobs or 1,
        scheduler=workers.scheduler,
        names=quantities(getattr(start, model)) if thorough or small else None,
    )
    if model != "transient":
        return fitted(evidence[:_PAPER_CONDITIONS], model, start)
    present, cost = evidence[0], worth(evidence)
    tallies = surveys[0][1] if surveys else {}
    start = with_lane_use(start, tallies, evidence)
    timed = [Discharge(scenario, seen, cost) for scenario, seen in surveys]
    everything: list[Evidence] = [*evidence, *(item for item in timed if len(item.weight))]
    local = local_unknowns(
        present.scenario, start, mean_delay_shares(evidence), present.section_vehicles, cost
    )
    found = fitted(everything, model, start, local=local)
    return replace(found, parameters=with_counts(found.parameters, tallies))
