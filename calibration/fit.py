"""Fitting a model's parameters by robust least squares, and saying how well each is known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import least_squares

from calibration.evidence import Evidence
from mcffqn.arrays import FloatArray
from mcffqn.parameters import Parameters
from mcffqn.quantity import Quantity, quantities

_NUDGE = 6e-3
"""The step of a finite difference, as a share of a parameter's range."""
_FLAT = 0.003
"""A parameter is open if half its range, others adjusting, costs under this share of the loss."""


@dataclass(frozen=True)
class Estimate:
    """One fitted parameter and its 95 % interval."""

    name: str
    declared: Quantity
    start: float
    value: float
    low: float
    high: float
    status: str
    """One of "fitted", "at a bound", "not pinned down" and "no effect here"."""


@dataclass(frozen=True)
class Fit:
    """A parameter set with one model refitted."""

    parameters: Parameters
    estimates: list[Estimate]


class _Problem:
    """Residuals against parameters that are scaled to run from 0 to 1."""

    def __init__(
        self, evidence: Sequence[Evidence], model: str, start: Parameters, pull: float
    ) -> None:
        self.evidence, self.model, self.start = evidence, model, start
        self.declared = quantities(getattr(start, model))
        self.low = np.array([declared.low for declared in self.declared.values()], dtype=float)
        self.span = np.array([declared.high for declared in self.declared.values()]) - self.low
        values = [getattr(getattr(start, model), name) for name in self.declared]
        self.origin = (np.array(values) - self.low) / self.span
        self.roots = [np.sqrt(item.weight) for item in evidence]
        self.prior = pull
        self.active = np.ones((len(evidence), len(self.declared)), dtype=bool)
        """Which parameters have been seen to matter to which evidence."""

    def parameters(self, x: FloatArray) -> Parameters:
        values = dict(zip(self.declared, (self.low + self.span * x).tolist(), strict=True))
        fitted = {self.model: replace(getattr(self.start, self.model), **values)}
        return replace(self.start, **fitted)

    def _block(self, i: int, x: FloatArray) -> FloatArray:
        raw = self.evidence[i].residuals(self.model, self.parameters(x))
        # Squared, this is the pseudo-Huber loss.
        return np.asarray(self.roots[i] * raw * np.sqrt(2 / (1 + np.sqrt(1 + raw * raw))))

    def residuals(self, x: FloatArray) -> FloatArray:
        blocks = [self._block(i, x) for i in range(len(self.evidence))]
        return np.concatenate([*blocks, self.prior * (x - self.origin)])

    def jacobian(self, x: FloatArray) -> FloatArray:
        blocks = []
        for i in range(len(self.evidence)):
            here = self._block(i, x)
            block = np.zeros((len(here), len(x)))
            for j in np.flatnonzero(self.active[i]):
                moved = x.copy()
                moved[j] += _NUDGE if x[j] < 1 - _NUDGE else -_NUDGE
                block[:, j] = (self._block(i, moved) - here) / (moved[j] - x[j])
            self.active[i] = block.any(axis=0)
            blocks.append(block)
        return np.concatenate([*blocks, self.prior * np.eye(len(x))])


def fit(
    evidence: Sequence[Evidence],
    model: str,
    start: Parameters,
    *,
    pull: float,
    steps: int = 8,
    on_step: Callable[[], None] = lambda: None,
) -> Fit:
    """Refit one model's parameters to the evidence, from `start`.

    Moving a parameter across its whole range costs as much as a residual of `pull`, which settles
    those that the evidence leaves open.
    """
    problem = _Problem(evidence, model, start, pull)

    def residuals(x: FloatArray) -> FloatArray:
        on_step()
        return problem.residuals(x)

    found = least_squares(
        residuals,
        np.clip(problem.origin, 1e-3, 1 - 1e-3),
        problem.jacobian,
        bounds=(0, 1),
        ftol=4e-3,
        xtol=1e-4,
        max_nfev=steps,
    )
    x = np.where(problem.active.any(axis=0), found.x, problem.origin)
    return Fit(problem.parameters(x), _estimates(problem, x, np.asarray(found.jac), found.fun))


def _margins(problem: _Problem, jacobian: FloatArray, residuals: FloatArray) -> FloatArray:
    """Half of each 95 % interval, as a share of the parameter's range.

    Errors within one condition are correlated, so the intervals come from leaving out one
    condition at a time. A single survey has residuals in standard errors, and needs no such help.
    """
    edges = np.cumsum([0, *(len(root) for root in problem.roots)])
    parts = [slice(*pair) for pair in pairwise(edges)]
    curvatures = np.array([jacobian[part].T @ jacobian[part] for part in parts])
    curvature = curvatures.sum(axis=0) + 1e-9 * np.eye(jacobian.shape[1])
    if len(parts) == 1:
        posterior = np.linalg.inv(curvature + problem.prior**2 * np.eye(len(curvature)))
        return np.asarray(1.96 * np.sqrt(np.diag(posterior)))
    slopes = np.array([jacobian[part].T @ residuals[part] for part in parts])
    shifts = np.linalg.solve(curvature - curvatures, (slopes - slopes.mean(axis=0))[:, :, None])
    margin = 1.96 * np.sqrt((shifts[:, :, 0] ** 2).sum(axis=0) * (1 - 1 / len(parts)))
    loss = float(residuals[: edges[-1]] @ residuals[: edges[-1]])
    return np.where(0.25 / np.diag(np.linalg.inv(curvature)) < _FLAT * loss, 1.0, margin)


def _estimates(
    problem: _Problem, x: FloatArray, jacobian: FloatArray, residuals: FloatArray
) -> list[Estimate]:
    margin = _margins(problem, jacobian, residuals)
    estimates = []
    for j, (name, declared) in enumerate(problem.declared.items()):
        status = "fitted"
        if not problem.active[:, j].any():
            status = "no effect here"
        elif min(x[j], 1 - x[j]) < 5e-3:
            status = "at a bound"
        elif margin[j] > 0.25:
            status = "not pinned down"
        points = np.clip([problem.origin[j], x[j], x[j] - margin[j], x[j] + margin[j]], 0, 1)
        start, value, low, high = (problem.low[j] + problem.span[j] * points).tolist()
        estimates.append(Estimate(name, declared, start, value, low, high, status))
    return estimates
