"""How far a model's vehicle counts lie from the mean of SUMO's.

With m the model's and s SUMO's mean count, by section and second and without smoothing, the
absolute error is mean |m - s| and the relative error is sum |m - s| / sum s.
"""

import math
from dataclasses import dataclass

import numpy as np

from mcffqn.arrays import FloatArray
from mcffqn.indicators.result import Result
from sumo_bridge.running.ensemble import Ensemble

OVERALL = "overall"


@dataclass(frozen=True)
class Error:
    """The percentages are NaN where SUMO had no vehicle, and the floor also for a single run."""

    absolute: float
    """Vehicles in a section."""
    relative_pct: float
    noise_floor_pct: float
    """The relative error that a perfect model would show against a mean of this many runs."""
    net_pct: float = math.nan
    """sqrt(error² - floor²), which hardly depends on the number of runs; 0 under the floor."""


@dataclass(frozen=True)
class Counts:
    """A model's and SUMO's vehicles of one class, or of all. Arrays are [second, section]."""

    model: FloatArray
    sumo: FloatArray
    variance: FloatArray
    """Between SUMO's runs."""
    runs: int

    def error(self, sections: int | slice = slice(None)) -> Error:
        """Over all sections, or the one at this index."""
        sumo = self.sumo[:, sections]
        # In place, since a district's hour takes tens of megabytes for each array.
        work = np.subtract(self.model[:, sections], sumo, dtype=float)
        difference = float(np.abs(work, out=work).sum())
        # A mean of many runs is nearly normal, and strays sqrt(2 / pi) standard errors on average.
        spread = float(np.sqrt(self.variance[:, sections], out=work).sum())
        noise = math.sqrt(2 / math.pi / self.runs) * spread
        per_vehicle_pct = 100 / float(sumo.sum()) if sumo.any() else math.nan
        relative_pct = difference * per_vehicle_pct
        floor_pct = noise * per_vehicle_pct if self.runs > 1 else math.nan
        net_pct = float(np.sqrt(np.maximum(relative_pct**2 - floor_pct**2, 0.0)))
        return Error(difference / sumo.size, relative_pct, floor_pct, net_pct)


def paired_counts(result: Result, sumo: Ensemble) -> dict[str, Counts]:
    """All vehicles under "overall", then each class against SUMO's own count of that class."""
    model, mean, runs = result.counts, sumo.mean.counts, len(sumo.seeds)
    rows = {OVERALL: Counts(model.sum(axis=2), mean.sum(axis=2), sumo.total_variance, runs)}
    for c, kind in enumerate(result.scenario.classes):
        name = f"class {kind.id}" if kind.id in rows else kind.id
        rows[name] = Counts(model[:, :, c], mean[:, :, c], sumo.variance[:, :, c], runs)
    return rows


def errors(result: Result, sumo: Ensemble) -> dict[str, Error]:
    """The error overall and of each class."""
    return {name: counts.error() for name, counts in paired_counts(result, sumo).items()}


def section_errors(result: Result, sumo: Ensemble) -> dict[str, Error]:
    """The error of all vehicles in each section."""
    counts = paired_counts(result, sumo)[OVERALL]
    return {name: counts.error(i) for name, i in result.scenario.section_index.items()}
