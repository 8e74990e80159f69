"""From a user's SUMO files to a site."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcffqn.clock import clock_text
from mcffqn.errors import InputError
from mcffqn.scenario import MAX_VEHICLES
from mcffqn.site.reader import from_table
from mcffqn.site.schema import FORMAT, MAX_DURATION_S, MAX_SECTIONS
from mcffqn.site.writer import Imported, without_none
from sumo_bridge.importing import omissions, tables
from sumo_bridge.importing.controllers import read_controllers
from sumo_bridge.importing.demand import ENDLESS_S, Demand, read_demand
from sumo_bridge.importing.exported import RATES, read_rates
from sumo_bridge.importing.fleet import classes_of, read_types, with_connected
from sumo_bridge.importing.roads import Roads, read_roads
from sumo_bridge.importing.sources import DRIVING_OPTIONS, Sources, elements, read_sources
from sumo_bridge.importing.streams import Stream
from sumo_bridge.importing.tally import SHARE_INTERVAL_S, Tally, follow, tally
from sumo_bridge.importing.turns import turn_shares

COPIES = "sumo"
"""The folder, beside the site file, of the files that it refers to."""
_IDLE_S = 900
"""A period that the configuration leaves open keeps at most this much time without demand."""


def read_sumo(paths: Sequence[Path]) -> Imported:
    """Import a configuration, or a network and the files that load on it."""
    notes: list[str] = []
    sources = read_sources(paths, notes)
    roads = read_roads(sources.network.root)
    if len(roads.edges) > MAX_SECTIONS:
        raise InputError(
            f"{sources.network.path}: has {len(roads.edges):,} edges for cars; the limit is "
            f"{MAX_SECTIONS:,}, so cut out a part with netconvert and SUMO's cutRoutes.py"
        )
    types = read_types(sources.others, sources.network)
    demand = read_demand(sources.network, sources.others, roads, types, sources.number("begin", 0))
    if not demand.streams:
        reasons = " or ".join(demand.left_out)
        cause = f"its vehicles {reasons}" if reasons else "give its route files too"
        raise InputError(f"{paths[0]}: has no motor traffic on roads for cars; {cause}")
    begin_s, duration_s = _period(sources, demand.streams, paths[0], notes)
    scale = sources.number("scale", 1)
    streams, vehicles = _in_period(demand, begin_s, duration_s, scale, paths[0])
    exported = read_rates(sources, roads, types, begin_s, duration_s) if scale == 1 else None
    if exported:
        counted = exported[1]
        notes.append(f"The files are an export of ours, so the rates are those in its {RATES}.")
    else:
        counted = _counted(sources, roads, streams, begin_s, duration_s, notes)
    controllers = read_controllers(roads, elements(sources.others, "tlLogic"), begin_s).values()
    signals = [controller.signal for controller in controllers]
    classes, class_of = classes_of(sources, types, counted.by_type, notes)
    settings = _settings(sources, notes)
    classes = with_connected(classes, settings["step_s"], notes)
    files, names = _copies(sources)
    table: dict[str, Any] = {
        "format": FORMAT,
        "name": "".join(filter(str.isprintable, paths[0].name.split(".")[0]))[:80] or "site",
        "start": clock_text(begin_s),
        "duration_s": counted.duration_s,
        "drive_on": "left" if roads.root.get("lefthand") in ("true", "1") else "right",
        **tables.demand_tables(counted, classes, class_of),
        "signals": {signal.id: tables.signal_table(signal) for signal in signals},
        **tables.road_tables(roads, counted),
        "sumo": names | {"begin_s": begin_s, **settings, "types": class_of},
    }
    if exported:
        table.update(exported[0].site.items())
        for kind, name in class_of.items():
            table["classes"][name] |= exported[0].powertrains.get(kind, {})
        if exported[0].parameters:
            files["params.toml"] = exported[0].parameters
    table = without_none(table)
    try:
        scenario = from_table(table)
    except InputError as error:
        raise InputError(f"{paths[0]}: cannot become a site: {error}") from None
    if not exported and scale == 1 and not any(stream.open_ended for stream in streams):
        table["sumo"]["demand_checksum"] = scenario.demand_checksum
    elif not exported:
        notes.append("The files hold no trips to run as they are, so confirmation draws its own.")
    notes += omissions.demand_notes(demand, begin_s, begin_s + duration_s)
    notes += omissions.network_notes(sources, roads)
    warnings = list(omissions.signal_warnings(roads, controllers))
    if stuck := tables.unserved(roads, counted, signals):
        warnings.append(f"These movements have traffic but no green: {omissions.some(stuck)}.")
    return Imported(table, files, len(signals), round(vehicles), notes, warnings)


def _period(
    sources: Sources, streams: list[Stream], given: Path, notes: list[str]
) -> tuple[float, int]:
    """The configuration's period or, where that is open or over the limit, the demand's."""
    first_s = min(stream.begin_s for stream in streams)
    begin_s = sources.number("begin", first_s // _IDLE_S * _IDLE_S)
    end_s = sources.number("end", -1, low=-1)
    if 0 <= end_s <= begin_s + MAX_DURATION_S:
        if end_s < begin_s + 10:
            sources.options["end"].fail(f"must be at least 10 s after the begin, {begin_s:.10g}")
        return begin_s, int(end_s - begin_s)
    ends_s = [s.begin_s + 1 if s.spacing == "single" else s.end_s for s in streams]
    if end_s < 0:
        ends_s = [time_s for time_s in ends_s if time_s < ENDLESS_S] or [begin_s + 3600]
    duration_s = max(60 * math.ceil((max(ends_s) - begin_s) / 60), 60)
    if duration_s > MAX_DURATION_S:
        raise InputError(
            f"{given}: the demand lasts longer than the limit of {MAX_DURATION_S // 3600} hours; "
            "set begin and end in a configuration"
        )
    notes.append(
        f"The period is that of the demand: {begin_s:.10g} to {begin_s + duration_s:.10g} s."
    )
    return begin_s, duration_s


def _in_period(
    demand: Demand, begin_s: float, duration_s: int, scale: float, given: Path
) -> tuple[list[Stream], float]:
    """The streams that depart in the period, times `scale`, and their vehicles."""
    streams, vehicles = [], 0.0
    for stream in demand.streams:
        if departures := stream.departures(begin_s, begin_s + duration_s):
            types = {name: scale * share for name, share in stream.types.items()}
            streams.append(replace(stream, types=types))
            vehicles += departures * sum(types.values()) * sum(stream.routes.values())
    if vehicles < 0.5:
        period = f"{begin_s:.10g} and {begin_s + duration_s:.10g} s"
        raise InputError(f"{given}: no motor vehicle departs between {period}")
    if vehicles > MAX_VEHICLES:
        raise InputError(
            f"{given}: demand is {vehicles:,.0f} vehicles; the limit is {MAX_VEHICLES:,}"
        )
    return streams, vehicles


def _counted(
    sources: Sources,
    roads: Roads,
    streams: list[Stream],
    begin_s: float,
    duration_s: int,
    notes: list[str],
) -> Tally:
    by_ratios = any(stream.open_ended for stream in streams)
    counted, onward = tally(
        streams, begin_s, duration_s, longest_s=SHARE_INTERVAL_S if by_ratios else 900
    )
    if by_ratios:
        shares, defaulted = turn_shares(sources, roads, begin_s + counted.bounds_s)
        try:
            follow(counted, onward, shares)
        except InputError as error:
            raise InputError(f"{sources.network.path}: {error}") from None
        used = {source for (source, _), vehicles in counted.turning.items() if vehicles.any()}
        if assumed := sorted(defaulted & used):
            notes.append(
                f"jtrrouter's default turn ratios were assumed on {omissions.some(assumed)}."
            )
    return counted


def _settings(sources: Sources, notes: list[str]) -> dict[str, Any]:
    given_s = sources.number("step-length", 1.0, low=0.001)
    step_s = min(
        (1 / n for n in (1, 2, 4, 5, 8, 10, 20, 25, 50, 100)), key=lambda s: abs(s - given_s)
    )
    if step_s != given_s:
        notes.append(f"SUMO will step by {step_s:g} s, as {given_s:g} s does not divide a second.")
    options = {name: sources.option(name) for name in DRIVING_OPTIONS if name in sources.options}
    return {"step_s": step_s, "options": options or None}


def _copies(sources: Sources) -> tuple[dict[str, str | bytes], dict[str, Any]]:
    """The files that runs of the site need, and their keys in [sumo]."""
    files: dict[str, str | bytes] = {}
    names: dict[str, list[str]] = {"network": [], "additional": [], "routes": []}
    for file in (sources.network, *sources.others):
        if file is sources.network:
            key = "network"
        elif file.root.find(*omissions.RUNNING_ELEMENTS):
            key = "additional" if file.root.find("tlLogic") else "routes"
        else:
            continue
        name = f"{COPIES}/{file.path.name}"
        if name.lower() in map(str.lower, files) or not name.isprintable():
            name = f"{COPIES}/{len(files)}/{key}.xml"
        files[name] = file.stored
        names[key].append(name)
    return files, {key: value or None for key, value in names.items()} | {
        "network": names["network"][0]
    }
