"""Vehicles in each section over time: the model, SUMO's mean and its 95 % band."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import stdtrit

from calibration.compare import Counts
from experiments.figures.canvas import MODEL, MUTED, ROAD, SUMO, drawing, shortened
from mcffqn.arrays import FloatArray
from mcffqn.scenario import Scenario

_PAIR_WIDTH_IN, _ROW_HEIGHT_IN, _HEAD_IN, _FOOT_IN = 7.2, 1.05, 0.3, 0.4
_MOST_POINTS = 900
_ZOOM_CYCLES = 3


@dataclass(frozen=True)
class Curves:
    """What the panels show. Arrays are [second, section]."""

    model_name: str
    model: FloatArray
    sumo: FloatArray | None = None
    margin: FloatArray | None = None
    """Half the width of the 95 % confidence interval of SUMO's mean."""
    runs: int = 0

    @classmethod
    def of(cls, model_name: str, counts: Counts) -> "Curves":
        """A model beside SUMO. A single run has no band."""
        runs = counts.runs
        student_t = float(stdtrit(runs - 1, 0.975))
        margin = student_t * np.sqrt(counts.variance / runs) if runs > 1 else None
        return cls(model_name, counts.model, counts.sumo, margin, runs)

    @property
    def reference(self) -> FloatArray:
        """SUMO's counts, or without them the model's."""
        return self.model if self.sumo is None else self.sumo


def fullest_sections(scenario: Scenario, counts: FloatArray, most: int) -> list[int]:
    """The sections with the most vehicles at their peak, ways out last, in the site's order."""
    leads_on = [bool(scenario.leaving[section.id]) for section in scenario.sections]
    return sorted(np.lexsort((counts.max(axis=0), leads_on))[-most:].tolist())


@contextmanager
def states_figure(
    scenario: Scenario, curves: Curves, sections: Sequence[int], title: str = ""
) -> Iterator[Figure]:
    """A pair of panels for each section: the whole period, and its busiest cycles."""
    columns = 1 if len(sections) <= 8 else 2
    rows = math.ceil(len(sections) / columns)
    head_in = _HEAD_IN * (2 if title and columns == 1 else 1)
    height_in = head_in + rows * _ROW_HEIGHT_IN + _FOOT_IN
    zoom = _busiest_window(scenario, curves.reference[:, list(sections)].sum(axis=1))
    with drawing(columns * _PAIR_WIDTH_IN, height_in) as figure:
        for place, i in enumerate(sections):
            column, row = divmod(place, rows)
            bottom = (_FOOT_IN + (rows - 1 - row) * _ROW_HEIGHT_IN) / height_in
            whole, close = (
                figure.add_axes(
                    ((column + left) / columns, bottom, width / columns, 0.74 / height_in)
                )
                for left, width in ((0.07, 0.57), (0.67, 0.31))
            )
            _draw_pair(whole, close, curves, i, zoom)
            whole.set_title(shortened(scenario.sections[i].id, 60), fontweight="bold")
            if row == 0:
                close.set_title("The shaded time, second by second", color=MUTED)
            last = row == rows - 1 or place == len(sections) - 1
            _label_time(whole, "Time, min", last)
            _label_time(close, "Time, s", last)
        figure.text(0.07 / columns, 1 - 0.25 / height_in, title, fontsize=11, fontweight="bold")
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(),
            loc="upper right",
            bbox_to_anchor=(0.99, 1 - (head_in - 0.25) / height_in),
            ncols=3,
        )
        yield figure


def _busiest_window(scenario: Scenario, vehicles: FloatArray) -> slice:
    cycle_s = max((signal.cycle_s for signal in scenario.signals), default=100)
    length = min(round(_ZOOM_CYCLES * cycle_s), len(vehicles))
    totals = np.concatenate([[0], vehicles.cumsum()])
    start = int((totals[length:] - totals[:-length]).argmax())
    return slice(start, start + length)


def _draw_pair(whole: Axes, close: Axes, curves: Curves, section: int, zoom: slice) -> None:
    duration_s = len(curves.model)
    _draw(whole, curves, section, slice(0, duration_s), unit_s=60, width=0.6)
    _draw(close, curves, section, zoom, unit_s=1, width=1.1)
    whole.axvspan(zoom.start / 60, zoom.stop / 60, color=ROAD, linewidth=0, zorder=0)
    top = 1.05 * max(whole.dataLim.y1, close.dataLim.y1, 0.1)
    whole.set(ylim=(0, top), ylabel="Vehicles")
    whole.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    whole.yaxis.set_label_coords(-0.075, 0.5)
    close.set(ylim=(0, top), yticks=[])


def _draw(
    axes: Axes, curves: Curves, section: int, seconds: slice, *, unit_s: int, width: float
) -> None:
    starts = np.arange(0, seconds.stop - seconds.start)
    starts = starts[:: math.ceil(len(starts) / _MOST_POINTS)]
    sizes = np.diff(starts, append=seconds.stop - seconds.start)

    def thinned(values: FloatArray) -> FloatArray:
        return np.asarray(np.add.reduceat(values[seconds, section], starts) / sizes)

    time = (seconds.start + starts + (sizes + 1) / 2) / unit_s
    label = f"Model ({curves.model_name})"
    axes.plot(time, thinned(curves.model), color=MODEL, linewidth=width, label=label, zorder=3)
    if curves.sumo is not None:
        mean = thinned(curves.sumo)
        label = f"SUMO, mean of {curves.runs} runs" if curves.runs > 1 else "SUMO, one run"
        axes.plot(time, mean, color=SUMO, linewidth=width, label=label)
        if curves.margin is not None:
            margin = thinned(curves.margin)
            band = "95 % band of that mean"
            axes.fill_between(
                time, mean - margin, mean + margin, color=SUMO, alpha=0.25, linewidth=0, label=band
            )
    axes.set_xlim(seconds.start / unit_s, seconds.stop / unit_s)


def _label_time(axes: Axes, label: str, shown: bool) -> None:
    # Ticks are most of the cost of a panel, so only the last of a column has them.
    if shown:
        axes.set_xlabel(label)
    else:
        axes.set_xticks([])
