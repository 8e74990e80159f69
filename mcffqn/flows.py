"""Where the demand goes if nothing holds it up: eq. 17 to 19 without signals."""

import numpy as np

from mcffqn.arrays import FloatArray
from mcffqn.scenario import Scenario


def mean_shares(scenario: Scenario) -> FloatArray:
    """Each movement's share of its section's traffic over the whole period."""
    return np.array([movement.share.mean(scenario.duration_s) for movement in scenario.movements])


def spread(scenario: Scenario, entering: FloatArray) -> FloatArray:
    """The flows through each section, [section, ...], from those at the entries, [entry, ...]."""
    index = scenario.section_index
    sources = [index[movement.source] for movement in scenario.movements]
    targets = [index[movement.target] for movement in scenario.movements]
    balance = np.eye(len(index))
    np.subtract.at(balance, (targets, sources), mean_shares(scenario))
    outside = np.zeros((len(index), *entering.shape[1:]))
    outside[[index[entry.section] for entry in scenario.entries]] = entering
    flows = np.linalg.solve(balance, outside.reshape(len(index), -1))
    return np.asarray(np.maximum(flows, 0.0).reshape(outside.shape))


def movement_flows_vps(scenario: Scenario) -> FloatArray:
    """Each movement's mean demand over the period."""
    sections = spread(scenario, scenario.arrival_rates_vps.sum(axis=1).mean(axis=1))
    sources = [scenario.section_index[movement.source] for movement in scenario.movements]
    return np.asarray(sections[sources] * mean_shares(scenario))
