"""The movements that serve each stream and who yields to whom, as tables for the time loop."""

from typing import Any

import numpy as np

from mcffqn.arrays import FloatArray, IntArray
from mcffqn.traffic.curves import CURVE_POINTS
from mcffqn.traffic.discharge import Discharge
from mcffqn.transient.loop import records
from mcffqn.transient.tables.indices import starts, summed
from mcffqn.transient.tables.loading import Loading

LONGEST_LAG_S = 60.0
_STOPPING_S = 2.0
"""What stopping first adds to the headway of a turn on red. Assumed."""
_USUAL_SPREAD = 0.1
"""SUMO's default spread of desired speeds."""
_PLATOON_S = 30.0
"""A platoon has spread out, and stopped losing time, after this long. Ours."""


def earlier(by_period: FloatArray) -> FloatArray:
    """Each period's values in the one before."""
    return np.concatenate([by_period[:1], by_period[:-1]])


class Junctions:
    """The tables of services, foes and curves. Other arrays are by service."""

    def __init__(self, loading: Loading, discharge: Discharge, channels: Any) -> None:
        self._loading, self._discharge, self._p = loading, discharge, discharge.p
        site, turns, mixes, p = loading.site, discharge.turns, discharge.mixes, discharge.p
        own, m = site.services, site.services.movement
        mix = loading.demand.mix_of[:, turns.source[m]]
        quickest_s = site.cells.crossing_s[
            site.first_gates[starts(site.streams.root, site.roots.count)[:-1]]
        ]
        self.longer_s = turns.length_m[m] / turns.speed_mps[m] - quickest_s[own.target]
        """Its way through the junction beyond the shortest into the same road."""
        lanes, which, self.curves = self._curves(mix, channels)
        every, line_mps = np.arange(own.count), discharge.line_speed_mps(m)
        steady_vps = lanes["steady_vps"][which]
        self.waiting = p.waiting_room * turns.length_m[m] / mixes.spacing_m[mix] * own.waits_inside
        """The turners that wait for a gap inside the junction."""
        gaps = turns.yields[m] & (own.waits_inside == 0) & (own.takes_turns == 0)
        self.randomness = np.maximum(lanes["randomness"][which], gaps)
        table = self.services = np.zeros(mix.shape, records.SERVICE)
        for name in ("stream", "movement", "head", "twin", "target", "enters", "takes_turns"):
            table[name] = getattr(own, name)
        table["runs_on"], table["curve"] = loading.runs_on, which * 3 * CURVE_POINTS
        table["next_feeder"], self.main, self.feeder = self._feeders()
        table["backs_up"] = loading.backs_up
        table["of_root"], table["earlier_of_root"] = loading.of_root, earlier(loading.of_root)
        table["lane_use"], table["share"] = loading.lane_use, loading.within
        table["lanes"], table["saturation_vps"] = loading.service_lanes, steady_vps
        table["on_red_vps"] = own.on_red / (1 / steady_vps + _STOPPING_S)
        table["free_lag_s"] = self._lost_after_s(every, mix, line_mps)
        table["yield_lag_s"] = self._lost_after_s(every, mix, line_mps / 2)
        stopping_s = line_mps / (2 * lanes["braking_mps2"][which])
        table["commit_s"] = np.clip(stopping_s - discharge.yellow_lag_s, 0.0, 4.0)
        table["sneakers"] = own.waits_inside + self.waiting
        table["critical_gap_s"] = discharge.critical_gap_s(m, mix)
        self.foes = self._foes()

    def _curves(self, mix: IntArray, channels: Any) -> tuple[Any, IntArray, FloatArray]:
        """Each distinct lane's discharge, which of them a service has by period, and the curves."""
        site, discharge = self._loading.site, self._discharge
        count, mixes = site.services.count, len(discharge.mixes.shares)
        # Those with signals, which need curves, sort first.
        keys = (np.arange(count) + count * (site.services.head < 0)) * mixes + mix
        keys, which = np.unique(keys, return_inverse=True)
        v, own_mix = keys // mixes % max(count, 1), keys % mixes
        tabulated = int((keys < count * mixes).sum())
        lanes, curves = discharge.lanes(site.services.movement[v], own_mix, tabulated)
        v, own_mix = v[:tabulated, None], own_mix[:tabulated, None]
        room, filled = (part[site.services.stream[v, None]] for part in self._thinning(channels))
        curves[:, :2] -= (1 - filled) * np.maximum(curves[:, :2] - room, 0.0)
        target = discharge.turns.target[site.services.movement[v]]
        platoon_s = np.minimum(
            (site.sections.length_m / site.sections.speed_mps)[target], _PLATOON_S
        )
        # IDM drivers ease off behind anybody, and all others behind somebody slower.
        hindered = discharge.mixes.idm_share + discharge.mixes.speed_spread / _USUAL_SPREAD
        platoon_s *= self._p.platoon_loss * hindered[own_mix]
        lost_s = self._lost_after_s(v, own_mix, curves[:, 2]) + platoon_s
        curves[:, 2] = np.clip(lost_s, 0, LONGEST_LAG_S)
        return lanes, which.reshape(mix.shape), curves

    def _thinning(self, channels: Any) -> tuple[FloatArray, FloatArray]:
        """By stream: what a lane holds after its last branch, and its share of the flow beyond."""
        loading, streams = self._loading, self._loading.site.streams
        lanes = np.maximum(streams.lanes, 1)
        trunk = loading.demand.mean(loading.channel_share)[streams.trunk] + 1e-9
        trunk /= channels["lanes"][0, streams.trunk]
        gaps = np.maximum(1 - loading.demand.mean(loading.share) / lanes / trunk, 0.0)
        filled = np.maximum(1 - self._p.thinning * gaps * (streams.trunk >= 0), 0.1)
        return channels["storage"].max(axis=0)[streams.own] / lanes, filled

    def _lost_after_s(self, v: IntArray, mix: IntArray, speed_mps: FloatArray) -> FloatArray:
        """Time lost on the way into the target, by even acceleration from this speed."""
        site, turns = self._loading.site, self._discharge.turns
        m, accel = site.services.movement[v], self._discharge.mixes.accel_mps2[mix]
        top, length_m = turns.speed_mps[m], turns.length_m[m]
        onward = site.sections.speed_mps[turns.target[m]]
        leaving = np.minimum(np.sqrt(speed_mps**2 + 2 * accel * length_m), top)
        inside_s = (leaving - speed_mps) / accel - (leaving**2 - speed_mps**2) / (2 * accel * top)
        beyond_s = np.maximum(onward - leaving, 0) ** 2 / (2 * accel * onward)
        lost_s = self.longer_s[v] + self._p.pull_away_loss * (inside_s + beyond_s)
        return np.asarray(np.clip(lost_s, 0, LONGEST_LAG_S))

    def _feeders(self) -> tuple[IntArray, IntArray, IntArray]:
        """Chain the services before which a root's queue can back up.

        Return the next by service; and by root, the first of its main road and, without one, the
        first of the others.
        """
        loading, site = self._loading, self._loading.site
        target, following = site.services.target, np.full(site.services.count, -1)
        main, feeder = np.full((2, site.roots.count), -1)
        for v in np.flatnonzero(loading.runs_on):
            following[v], main[target[v]] = main[target[v]], v
        for v in np.flatnonzero(loading.backs_up):
            following[v], feeder[target[v]] = feeder[target[v]], v
        return following, main, feeder

    def _foes(self) -> Any:
        """List each service's foes on busy roads. Those on quiet ones count by their mean flow."""
        loading, table = self._loading, self.services
        own, foes = loading.site.services, loading.site.foes
        flows_vps, quiet = loading.service_vps[foes.foe], loading.quiet[loading.source]
        self.opposing_vps = summed(foes.service, flows_vps, own.count)
        quiet_vps = summed(foes.service, flows_vps * quiet[foes.foe], own.count)
        table["quiet_clear"] = np.exp(-table["critical_gap_s"] * quiet_vps)
        kept = ~quiet[foes.foe] & ((flows_vps > 0) | (loading.scenario.initial_load > 0))
        service, foe = foes.service[kept], foes.foe[kept]
        first = starts(service, own.count)
        table["first_foe"], table["end_foe"] = first[:-1], first[1:]
        listed = np.zeros(len(foe), records.FOE)
        listed["service"], listed["always"] = foe, foes.always[kept]
        listed["merges"] = own.target[foe] == own.target[service]
        pair = service * loading.site.streams.count + own.stream[foe]
        listed["last_of_stream"] = np.diff(pair, append=-1) != 0
        return listed

    @property
    def longest_lag_s(self) -> FloatArray:
        """The most that anybody loses after the line: at a signal, the first of a queue."""
        table, signalised = self.services, self._loading.site.services.head >= 0
        lag_s = np.maximum(table["free_lag_s"], table["yield_lag_s"])
        first_s = self.curves.ravel()[table["curve"][:, signalised] + 2 * CURVE_POINTS]
        lag_s[:, signalised] = np.maximum(lag_s[:, signalised], first_s)
        return np.asarray(lag_s.max(axis=0))
