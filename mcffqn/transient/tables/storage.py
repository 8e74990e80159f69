"""How many vehicles fit where."""

from typing import Any

import numpy as np

from mcffqn.arrays import FloatArray
from mcffqn.traffic.curves import SETBACK_M
from mcffqn.traffic.discharge import Discharge
from mcffqn.transient.loop import records
from mcffqn.transient.tables.indices import starts
from mcffqn.transient.tables.loading import Loading

JAM_SPACING_M = 6.25
"""The paper's 160 veh/km: no section holds more, unless the fleet itself stands closer."""
_CREEPING_IN = 0.3
"""The vehicles that stand, on average, in a lane too short for one. Ours."""
_AFTER_JUNCTION = 3.0
"""The least room in a lane just after a junction: with less, it would throttle a full flow."""
_LEAST_USED = 0.1
"""Of a section's length, whatever a parameter file takes off it."""
_DEVIATIONS = 4.0
"""A load this many Poisson deviations under the storage has next to no chance of overflow."""


def section_limits(loading: Loading) -> FloatArray:
    """The most that each section may hold, in the scenario's order."""
    site, placed = loading.site, loading.site.placed
    spacing_m = min(JAM_SPACING_M, loading.scenario.spacing_m)
    per_lane = (site.sections.length_m[placed.section] + placed.longest_crossing_m) / spacing_m
    fed = (site.roots.fed[placed.root]) & (site.roots.section[placed.root] == placed.section)
    limits = np.zeros(site.sections.count)
    limits[placed.section] = np.maximum(per_lane, np.where(fed, _AFTER_JUNCTION, 1.0))
    return np.asarray(limits * site.sections.lanes)


def channel_table(loading: Loading, discharge: Discharge) -> Any:
    """The table of channels, by [period, channel]."""
    site, mixes, channels = loading.site, discharge.mixes, loading.site.channels
    first = starts(site.members.channel, channels.count)
    gate, end = channels.gate, site.members.end[first[:-1]]
    cell_m = (
        _usable_m(loading, discharge)[site.cells.section] + site.cells.crossing_m
    ) * site.is_cell
    along_m, lane_m = (np.append(0.0, np.cumsum(x)) for x in (cell_m, cell_m * site.cells.lanes))
    length_m = along_m[end] - along_m[gate]
    lanes = np.where(channels.alone, (lane_m[end] - lane_m[gate]) / length_m, channels.lanes)
    lanes = _open_lanes(loading, np.tile(lanes, (loading.demand.periods, 1)), cell_m)
    mix = loading.demand.mix_of[:, channels.section]
    per_lane = length_m / mixes.spacing_m[mix]
    at_line = channels.alone & channels.queues
    per_lane[:, at_line] = _standing(length_m[at_line], discharge, mix[:, at_line])
    storage = np.maximum(lanes * per_lane, 0.5)
    # Nobody stands in a junction that others cross, so only whole vehicles fit beyond it.
    whole = (length_m - site.cells.crossing_m[gate] + 1e-9) // mixes.spacing_m[mix]
    kept_clear = (
        np.maximum(storage - lanes * np.maximum(whole, _CREEPING_IN), 0.0) * channels.crossed
    )
    least = storage - kept_clear
    table = np.zeros(storage.shape, records.CHANNEL)
    table["first_member"], table["end_member"] = first[:-1], first[1:]
    table["opens_root"], table["lanes"] = channels.opens_root, channels.lanes
    table["storage"], table["kept_clear"] = storage, kept_clear
    table["harmless"] = (np.sqrt(_DEVIATIONS**2 / 4 + least) - _DEVIATIONS / 2) ** 2
    table["wave_s"] = np.maximum(length_m / mixes.wave_mps[channels.section], 1.0)
    table["share"], table["captive"] = loading.channel_share, loading.captive
    return table


def _usable_m(loading: Loading, discharge: Discharge) -> FloatArray:
    """The length of each section that queues use: its own, unless calibration found another."""
    length_m, shifted = loading.site.sections.length_m, np.flatnonzero(discharge.extra_storage_m)
    extra_m = np.zeros(len(length_m))
    extra_m[discharge.turns.source[shifted]] = discharge.extra_storage_m[shifted]
    return np.asarray(np.maximum(length_m + extra_m, _LEAST_USED * length_m))


def _open_lanes(loading: Loading, lanes: FloatArray, cell_m: FloatArray) -> FloatArray:
    """Each channel's mean number of lanes, less those that are closed."""
    layout, closed = loading.site.layout, {c.section for c in loading.scenario.closures}
    for c, channel in enumerate(layout.channels if closed else ()):
        s, position = channel.cells[0]
        cells = layout.streams[s].cells[position:]
        if closed.isdisjoint(cell.section.id for cell in cells):
            continue
        if not loading.site.channels.alone[c]:
            lanes[:, c] = loading.open_lanes(channel.section, channel.lanes)
            continue
        each = np.array([loading.open_lanes(cell.section, cell.lanes) for cell in cells])
        # Drivers keep out of a lane that is closed further on, if they have another.
        usable = np.where(each[-1] > 0, each[-1] / len(cells[-1].lanes), 1.0)
        each = np.minimum(each, np.outer([len(cell.lanes) for cell in cells], usable))
        lengths_m = cell_m[loading.site.channels.gate[c] :][: len(cells)]
        lanes[:, c] = lengths_m @ each / lengths_m.sum()
    return lanes


def _standing(length_m: FloatArray, discharge: Discharge, mix: Any) -> FloatArray:
    """The vehicles of a standing queue whose fronts lie within this distance of the line."""
    mixes = discharge.mixes
    spacing_m = mixes.spacing_m[mix]
    whole = np.maximum(length_m // spacing_m - 3, 0)
    place = whole + np.arange(8.0)[:, None, None]
    spread_m = np.sqrt(0.25 + place * (mixes.spacing_spread_m**2 + mixes.dawdle_mps2)[mix])
    z = (length_m - SETBACK_M - place * spacing_m) / spread_m
    # The normal distribution function, to 0.0003 (Page 1977).
    return np.asarray(
        whole + (0.5 + 0.5 * np.tanh(z * (0.7978846 + 0.0356774 * z * z))).sum(axis=0)
    )
