"""Keeping junctions clear: those who would stand inside one wait before it instead.

The time loop lets a queue use the way through the junction behind it, since a very short road would
otherwise throttle a mean flow more than it does real traffic. This moves the expected excess back.
"""

import numpy as np

from mcffqn.arrays import FloatArray
from mcffqn.transient.discharge import normal_below
from mcffqn.transient.prepared import Prepared
from mcffqn.transient.records import Trace

_SHORT = 8.0
"""A lane that holds more vehicles than this is seldom full, and hardly changed by it."""


def keep_clear(prepared: Prepared, trace: Trace) -> None:
    """Change a trace's class counts and passing times. Delays stay as they are."""
    roads, scenario = prepared.roads, prepared.roads.scenario
    moved_in: dict[str, FloatArray] = {}
    for r in prepared.fleet.order[::-1]:
        section = roads.layout.roots[r]
        feeders = roads.layout.feeders[section.id]
        room = section.length_m / roads.mixes[section.id][-1].spacing_m
        if room > _SHORT or not any(movement.conflicts for movement in feeders):
            continue
        excess = np.zeros(scenario.duration_s)
        for q, group in enumerate(prepared.junctions.groups):
            if group.path == (section.id,):
                lanes = len(group.lanes)
                mean = trace.queues[3, :, q] + moved_in.get(section.id, 0.0) * lanes / section.lanes
                excess += _excess(mean - room * lanes, trace.queues[4, :, q])
        here = trace.class_counts[:, scenario.section_index[section.id]]
        total = np.maximum(here.sum(axis=1), 1e-300)
        mix, excess = here / total[:, None], np.minimum(excess, total)
        columns = [scenario.movement_index[movement.id] for movement in feeders]
        passed = trace.passed[:, columns].cumsum(axis=0)
        parts = _last_in(passed, total)
        for movement, column, come, part in zip(feeders, columns, passed.T, parts.T, strict=True):
            i = scenario.section_index[movement.source]
            free = np.maximum(roads.storage[i] - trace.class_counts[:, i].sum(axis=1), 0.0)
            # A vehicle that has gone in never comes back out.
            gone_in = np.maximum.accumulate(np.maximum(come - np.minimum(excess * part, free), 0))
            waiting = come - gone_in
            trace.passed[:, column] = np.diff(gone_in, prepend=0.0)
            trace.class_counts[:, i] += waiting[:, None] * mix
            here -= np.minimum(waiting[:, None] * mix, here)
            moved_in[movement.source] = moved_in.get(movement.source, 0.0) + waiting


def _excess(mean: FloatArray, variance: FloatArray) -> FloatArray:
    """The expected positive part of a normal variable."""
    spread = np.sqrt(variance + 1e-6)
    z = np.clip(mean / spread, -6, 6)
    return np.asarray(np.maximum(mean * normal_below(z) + spread * np.exp(-z * z / 2) / 2.5066, 0))


def _last_in(passed: FloatArray, count: FloatArray) -> FloatArray:
    """Each feeder's share of the last `count` vehicles to come in, by second."""
    padded = np.vstack([np.zeros(passed.shape[1]), passed])
    total = padded.sum(axis=1)
    recent = passed - np.column_stack([np.interp(total[1:] - count, total, c) for c in padded.T])
    recent = np.maximum(recent, 0.0)
    return np.asarray(recent / np.maximum(recent.sum(axis=1, keepdims=True), 1e-300))
