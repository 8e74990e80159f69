"""Solving a scenario with either model."""

from os import PathLike

from mcffqn.errors import InputError
from mcffqn.parameters import Parameters, load_parameters
from mcffqn.result import Result
from mcffqn.scenario import Scenario

MODELS = ("transient", "paper")


def solve(
    scenario: Scenario,
    model: str = "transient",
    parameters: Parameters | str | PathLike[str] | None = None,
) -> Result:
    """The expected traffic of a scenario, second by second.

    `model` is "transient" or "paper". `parameters` names a parameter file; without it, the site's
    own are used if it has any, and otherwise the general defaults.
    """
    if model not in MODELS:
        raise InputError(f'there is no model "{model}"; there are {" and ".join(MODELS)}')
    if not isinstance(parameters, Parameters):
        parameters = load_parameters(scenario, parameters)
    if model == "paper":
        from mcffqn.paper.model import solve as solve_paper

        return solve_paper(scenario, parameters.paper)
    from mcffqn.transient.model import solve as solve_transient

    return solve_transient(scenario, parameters.transient)
