"""Reading the vehicles, trips and flows of route files."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from sumo_bridge.importing.fleet import DEFAULT_TYPE, Types, shares_of
from sumo_bridge.importing.roads import Roads, movement_name
from sumo_bridge.importing.routing import DESTINATIONS, fastest_routes
from sumo_bridge.importing.sources import elements
from sumo_bridge.importing.streams import Route, Stream
from sumo_bridge.importing.xmlfile import Tag, XmlFile

ENDLESS_S = 1e15
"""The end of a flow that states none."""
_DEMAND = ("vehicle", "trip", "flow")
_INSERTION = re.compile(
    r"(depart|arrival)(Lane|Pos|PosLat|Speed)|speedFactor|insertionChecks",
)
_UNTIMED = ("triggered", "containerTriggered", "split")

Routes = dict[Route, float]


@dataclass(frozen=True)
class Demand:
    """Motor traffic on the sections, and the rest by the reason for leaving it out."""

    streams: list[Stream]
    left_out: dict[str, list[Stream]]
    simplified: Counter[str]
    """How many elements have each feature that is ignored."""


def read_demand(
    network: XmlFile, files: Sequence[XmlFile], roads: Roads, types: Types, begin_s: float
) -> Demand:
    """Read all demand, and route the trips."""
    demand = Demand([], defaultdict(list), Counter())
    named = _named_routes(files, roads)
    read: list[tuple[Tag, Stream]] = []
    for tag in _demand_tags(files):
        if tag.get("depart") in _UNTIMED or tag.get("begin") in _UNTIMED:
            demand.simplified["wait for a passenger or a load, and were left out"] += 1
            continue
        stream = _timed(tag, begin_s)
        mix = types.mix(tag.get("type", DEFAULT_TYPE), tag)
        for name in mix.keys() - (motor := {n: p for n, p in mix.items() if types.is_motor(n)}):
            reason = f"are of class {types.vehicle_class(name):.40}"
            demand.left_out[reason].append(replace(stream, types={name: mix[name]}))
        if motor:
            read.append((tag, _with_routes(tag, replace(stream, types=motor), named, roads)))
            demand.simplified.update(_ignored(tag, named))
    trips = [(tag, types.vehicle_class(min(s.types))) for tag, s in read if not s.routes]
    found = iter(fastest_routes(network, elements(files, "taz"), trips))
    for _, stream in read:
        _place(
            stream if stream.routes else replace(stream, routes={next(found): 1.0}), roads, demand
        )
    return demand


def _demand_tags(files: Sequence[XmlFile]) -> Iterator[Tag]:
    for tag in elements(files, *_DEMAND, "interval"):
        if tag.name != "interval":
            yield tag
        period = {key: tag.get(key) for key in ("begin", "end") if key in tag.attributes}
        for flow in tag.find("flow"):
            yield replace(flow, attributes=period | flow.attributes)


def _timed(tag: Tag, start_s: float) -> Stream:
    """A stream that has its times, but no types or routes yet."""
    key = "begin" if tag.name == "flow" else "depart"
    at_start = tag.get(key, "begin" if tag.name == "flow" else "") in ("begin", "now")
    begin_s = start_s if at_start else tag.number(key)
    if tag.name != "flow":
        return Stream("single", begin_s, begin_s, 0.0, {}, {})
    end_s = tag.number("end", ENDLESS_S, low=begin_s)
    stream = Stream("even", begin_s, end_s, 0.0, {}, {})
    hourly = next((key for key in ("vehsPerHour", "perHour") if key in tag.attributes), None)
    if found := re.fullmatch(r"exp\((.*)\)", tag.get("period")):
        stream = replace(stream, spacing="poisson", rate_vps=tag.parsed(found[1], "period"))
    elif "period" in tag.attributes:
        stream = replace(stream, rate_vps=1 / tag.number("period", low=0.001))
    elif hourly:
        stream = replace(stream, rate_vps=tag.number(hourly) / 3600)
    elif "probability" in tag.attributes:
        if tag.number("probability") > 1:
            tag.fail("probability must not be above 1")
        stream = replace(stream, spacing="coin", rate_vps=tag.number("probability"))
    elif "number" in tag.attributes:
        # A flow that has no time to spread over leaves within a second.
        span_s = 86_400 if end_s == ENDLESS_S else max(end_s - begin_s, 1)
        return replace(stream, end_s=begin_s + span_s, rate_vps=tag.number("number") / span_s)
    else:
        tag.fail("needs one of number, period, vehsPerHour and probability")
    if "number" in tag.attributes and stream.rate_vps:
        return replace(stream, end_s=min(end_s, begin_s + tag.number("number") / stream.rate_vps))
    return stream


@dataclass(frozen=True)
class _NamedRoutes:
    tags: dict[str, Tag]
    routes: dict[str, Routes]

    def get(self, name: str, user: Tag) -> Routes:
        if name not in self.routes:
            user.fail(f'there is no route "{name:.80}"')
        return self.routes[name]


def _named_routes(files: Sequence[XmlFile], roads: Roads) -> _NamedRoutes:
    named = _NamedRoutes({}, {})
    for tag in sorted(elements(files, "route", "routeDistribution"), key=lambda tag: tag.name):
        for part in (*(t for t in tag.find("route") if t.get("id") and t.get("edges")), tag):
            named.routes[part.text("id")] = _routes(part, named, roads)
            named.tags[part.text("id")] = part
    return named


def _routes(tag: Tag, named: _NamedRoutes, roads: Roads) -> Routes:
    """The routes of a route or a routeDistribution, with their shares."""
    if tag.name == "route":
        if "refId" in tag.attributes:
            return named.get(tag.text("refId"), tag)
        return {_edges(tag, tag.text("edges").split(), roads): 1.0}
    names = tag.get("routes").split()
    weights = [tag.parsed(p, "probabilities") for p in tag.get("probabilities").split()]
    weights += [1.0] * (len(names) - len(weights))
    parts = [(named.get(name, tag), w) for name, w in zip(names, weights, strict=False)]
    parts += [(_routes(t, named, roads), t.number("probability", 1.0)) for t in tag.find("route")]
    mix: Routes = defaultdict(float)
    for routes, weight in parts:
        for route, share in routes.items():
            mix[route] += weight * share
    return shares_of(mix, tag)


def _edges(tag: Tag, names: list[str], roads: Roads) -> Route:
    for name in names:
        if name not in roads.edges and name not in roads.other_edges:
            tag.fail(f'the network has no edge "{name:.80}"')
    return tuple(names)


def _with_routes(tag: Tag, stream: Stream, named: _NamedRoutes, roads: Roads) -> Stream:
    """With its routes, unless it is a trip that needs routing."""
    insertion = tuple(pair for pair in tag.attributes.items() if _INSERTION.fullmatch(pair[0]))
    stream = replace(stream, insertion=insertion)
    own = tag.find("route", "routeDistribution")
    if own or tag.get("route"):
        routes = _routes(own[0], named, roads) if own else named.get(tag.text("route"), tag)
        shortest = min(map(len, routes))
        first = tag.index("departEdge", shortest) if tag.get("departEdge").isdigit() else 0
        last = tag.index("arrivalEdge", shortest) + 1 if tag.get("arrivalEdge").isdigit() else None
        cut: Routes = defaultdict(float)
        for route, share in routes.items():
            cut[route[first:last]] += share
        return replace(stream, routes=dict(cut))
    stated = _edges(tag, f"{tag.get('from')} {tag.get('via')} {tag.get('to')}".split(), roads)
    if tag.attributes.keys() & DESTINATIONS or tag.find("stop"):
        return stream
    tag.text("from")
    return replace(stream, routes={stated: 1.0}, open_ended=True)


def _ignored(tag: Tag, named: _NamedRoutes) -> Iterator[str]:
    parts = [tag, *tag.find("route"), named.tags.get(tag.get("route"), tag)]
    if any(part.find("stop") for part in parts):
        yield "have stops, which were left out"
    if any(part.get("repeat", "0") != "0" for part in parts):
        yield "repeat their route, and drive it once here"
    if tag.get("departPos", "base") not in ("base", "0", "0.00") or "arrivalPos" in tag.attributes:
        yield "start or end along an edge; the model takes the whole edge"


def _place(stream: Stream, roads: Roads, demand: Demand) -> None:
    """Add a stream with its edges as sections, or leave out the routes that cars cannot drive."""
    kept = {}
    for route, share in stream.routes.items():
        sections = tuple(roads.edges[name].name for name in route if name in roads.edges)
        joined = all(movement_name(*pair) in roads.movements for pair in pairwise(sections))
        if route and joined and len(sections) == len(route):
            kept[sections] = share
        else:
            reason = "take a way that is closed to cars" if route else "have no route"
            types = {name: part * share for name, part in stream.types.items()}
            demand.left_out[reason].append(replace(stream, types=types))
    if kept:
        demand.streams.append(replace(stream, routes=kept))
