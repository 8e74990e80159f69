"""Splitting the flows among vehicle classes (eq. 20 to 25).

Each class leaves a tree in proportion to its part of the vehicles in it.
"""

from dataclasses import dataclass

import numpy as np

from mcffqn.arrays import FloatArray, IntArray, kernel
from mcffqn.transient.prepared import Prepared
from mcffqn.transient.records import Trace


@dataclass(frozen=True)
class ByClass:
    """Counts and the queue outside, with a last axis of classes, and each tree's mean mix."""

    counts: FloatArray
    waiting: FloatArray
    tree_mix: FloatArray
    vehicles: FloatArray


def split(prepared: Prepared, trace: Trace) -> ByClass:
    """Share a solve's vehicles among the classes."""
    roads, scenario = prepared.roads, prepared.roads.scenario
    mix, trees = scenario.class_mix, len(roads.layout.roots)
    initial = np.bincount(
        prepared.network.streams["root"][0], prepared.network.streams["initial"][0], trees
    )
    vehicles = prepared.demand_by_class + initial.sum() * mix
    if prepared.one_mix:
        counts, waiting = _times(trace.counts, mix), _times(trace.waiting, mix)
        return ByClass(counts, waiting, np.tile(mix, (trees, 1)), vehicles)
    tree_of = {
        cell.section.id: roads.root_index[stream.root.id]
        for stream in roads.layout.streams
        for cell in stream.cells
    }
    of_section = np.array([tree_of[section.id] for section in scenario.sections])
    of_entry = np.array([tree_of[entry.section] for entry in scenario.entries])
    links = [
        (scenario.movement_index[m.id], tree_of[m.source], tree_of[m.target])
        for feeders in roads.layout.feeders.values()
        for m in feeders
    ]
    totals = np.zeros((trees, scenario.duration_s))
    np.add.at(totals, of_section, trace.counts.T)
    np.add.at(totals, of_entry, trace.waiting.T)
    shares = _follow(
        totals,
        trace.passed,
        np.array(links, dtype=np.int64).reshape(-1, 3),
        scenario.arrival_rates_vps,
        of_entry,
        np.outer(initial, mix),
        mix,
    )
    weighted = np.einsum("rt,trc->rc", totals + 1e-12, shares)
    return ByClass(
        trace.counts[:, :, None] * shares[:, of_section],
        trace.waiting[:, :, None] * shares[:, of_entry],
        weighted / weighted.sum(axis=1, keepdims=True),
        vehicles,
    )


@kernel
def _times(totals: FloatArray, mix: FloatArray) -> FloatArray:
    flat, classes = totals.ravel(), len(mix)
    parts = np.empty(len(flat) * classes)
    for c in range(classes):
        part = parts[c::classes]
        for i in range(len(flat)):
            part[i] = flat[i] * mix[c]
    return parts.reshape((totals.shape[0], totals.shape[1], classes))


@kernel
def _follow(
    totals: FloatArray,
    passed: FloatArray,
    links: IntArray,
    demand_vps: FloatArray,
    of_entry: IntArray,
    content: FloatArray,
    mix: FloatArray,
) -> FloatArray:
    """Class shares by [second, tree, class]. What is not new in a tree has its earlier mix."""
    trees, classes = content.shape
    shares = np.empty((totals.shape[1], trees, classes))
    before, new = np.empty((trees, classes)), np.empty((trees, classes))
    before[:] = mix
    for t in range(totals.shape[1]):
        new[:] = 0.0
        for e in range(len(of_entry)):
            for c in range(classes):
                new[of_entry[e], c] += demand_vps[e, c, t]
        for i in range(len(links)):
            for c in range(classes):
                new[links[i, 2], c] += passed[t, links[i, 0]] * before[links[i, 1], c]
        for r in range(trees):
            stayed = totals[r, t]
            for c in range(classes):
                stayed -= new[r, c]
            total = 0.0
            for c in range(classes):
                content[r, c] = max(stayed, 1e-12) * before[r, c] + new[r, c]
                total += content[r, c]
            for c in range(classes):
                shares[t, r, c] = before[r, c] = content[r, c] / total
    return shares
