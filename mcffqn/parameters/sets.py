"""Both models' parameters, the file that holds them, and when they are not to be trusted."""

import hashlib
from dataclasses import asdict, astuple, dataclass, field, replace
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field

from mcffqn.checking import Table, check_format, parse, suggestion
from mcffqn.errors import InputError
from mcffqn.files import bundled_folder, read_toml, write_whole
from mcffqn.parameters.local import NONE, LocalParameters
from mcffqn.parameters.paper import PaperParameters
from mcffqn.parameters.quantity import quantities
from mcffqn.parameters.transient import RETIRED, TransientParameters
from mcffqn.scenario import Scenario

FORMAT = 1
_Model = TypeVar("_Model", TransientParameters, PaperParameters)
_LEEWAY = 0.1
"""How far past the calibrated range, as a share of its ends, goes without a warning."""


@dataclass(frozen=True)
class Coverage:
    """The site that parameters were fitted on, and the lowest and highest conditions tried."""

    geometry: str
    fleet: str
    demand_vph: tuple[float, float]
    connected_share: tuple[float, float]
    green_s: tuple[float, float]

    @classmethod
    def of(cls, scenarios: list[Scenario]) -> "Coverage":
        """What these conditions of one site cover."""
        demand = [round(s.arrival_rates_vps.sum() * 3600 / s.duration_s) for s in scenarios]
        shares = [round(s.connected_share, 3) for s in scenarios]
        timings = [signal.timing for s in scenarios for signal in s.signals]
        plans = [g for t in timings for g in (t.greens_s, *(greens for _, greens in t.changes))]
        greens = [green for plan in plans for green in plan] or [0.0]
        ranges = [(min(values), max(values)) for values in (demand, shares, greens)]
        return cls(_geometry(scenarios[0]), _fleet(scenarios[0]), *ranges)


@dataclass(frozen=True)
class Parameters:
    """A parameter set for each model. Without arguments, the general defaults."""

    transient: TransientParameters = field(default_factory=TransientParameters)
    paper: PaperParameters = field(default_factory=PaperParameters)
    path: Path | None = None
    coverage: Coverage | None = None
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What reading their file left out."""

    def save(self, path: str | PathLike[str]) -> None:
        """Write a parameter file, which `solve` and `--params` read.

        Args:
            path: The file. Called `NAME.params.toml` beside `NAME.toml`, it loads by itself.

        Raises:
            InputError: If it cannot be written.
        """
        write_whole(_as_path(path), parameters_text(self, {}))

    @property
    def label(self) -> str:
        """Which these are, for a reader."""
        if self.path is None:
            general = (self.transient, self.paper) == (TransientParameters(), PaperParameters())
            return "general defaults, not calibrated to this site" if general else "not from a file"
        bundled = self.path.parent == bundled_folder()
        return f"{self.path.name} (bundled)" if bundled else str(self.path)

    def warnings(self, scenario: Scenario) -> list[str]:
        """Each way in which a scenario differs from what these parameters were fitted on."""
        strays = [v for v in self.transient.local if v.movement not in scenario.movement_index]
        found = [
            f'the parameters have values for a movement "{values.movement}", which the site lacks'
            for values in strays[:1]
        ]
        if self.coverage is None:
            return found
        fitted, used = self.coverage, Coverage.of([scenario])
        found += [
            f"the parameters were calibrated for another {name}; run `mcffqn calibrate`"
            for name in ("geometry", "fleet")
            if getattr(fitted, name) != getattr(used, name)
        ]
        for name, words, unit in (
            ("demand_vph", "demand", " veh/h"),
            ("connected_share", "connected share", ""),
            ("green_s", "green", " s"),
        ):
            (low, high), values = getattr(fitted, name), getattr(used, name)
            slack = (_LEEWAY, _LEEWAY) if not unit else (_LEEWAY * low, _LEEWAY * high)
            outside = [v for v in values if not low - slack[0] <= v <= high + slack[1]]
            if outside:
                found.append(
                    f"a {words} of {outside[0]:g}{unit} is outside the calibrated range, "
                    f"{low:g} to {high:g}{unit}"
                )
        return found


class _CoverageTable(Table):
    geometry: str
    fleet: str
    demand_vph: tuple[float, float]
    connected_share: tuple[float, float]
    green_s: tuple[float, float]


class _LocalTable(Table):
    movement: str
    saturation_vph: float | None = Field(default=None, ge=100, le=5000)
    lost_s: float | None = Field(default=None, ge=-10, le=30)
    critical_gap_s: float | None = Field(default=None, gt=0, le=30)
    lane_use: tuple[Annotated[float, Field(ge=0, le=1)], ...] | None = None
    extra_headway_s: float = Field(default=0.0, ge=-2, le=10)
    extra_lost_s: float = Field(default=0.0, ge=-10, le=20)
    extra_gap_s: float = Field(default=0.0, ge=-10, le=20)
    extra_travel_s: float = Field(default=0.0, ge=-60, le=60)
    extra_storage_m: float = Field(default=0.0, ge=-500, le=500)
    queues: int = Field(default=0, ge=0)
    lost_queues: int = Field(default=0, ge=0)
    vehicles: int = Field(default=0, ge=0)
    gap_queues: int = Field(default=0, ge=0)


class _ParameterFile(Table):
    format: int
    transient: dict[str, float] | None = None
    paper: dict[str, float] | None = None
    local: tuple[_LocalTable, ...] = ()
    coverage: _CoverageTable | None = None
    made: dict[str, Any] | None = None


def load_parameters(
    scenario: Scenario, path: Parameters | str | PathLike[str] | None = None
) -> Parameters:
    """The parameters in a file; without one, the site's own or else the general defaults."""
    if isinstance(path, Parameters):
        return path
    file = _as_path(path) if path is not None else scenario.parameter_file
    if file is None:
        return Parameters()
    try:
        status = file.stat()
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    return _read(file, (status.st_ino, status.st_mtime_ns, status.st_size))


def _as_path(path: object) -> Path:
    if not isinstance(path, str | PathLike) or not Path(path).name or "\0" in str(path):
        raise InputError(f"a parameter file needs a path, not {path!r:.60}")
    return Path(path)


@lru_cache(maxsize=16)
def _read(path: Path, _stamp: object) -> Parameters:
    table = read_toml(path)
    try:
        check_format(table, newest=FORMAT)
        stored = parse(_ParameterFile, table)
        values = stored.transient or {}
        retired = [name for name in values if name.lower() in RETIRED]
        kept = {name: value for name, value in values.items() if name not in retired}
        note = (
            f"{path.name}: the model no longer has {', '.join(retired)}; "
            "run `mcffqn calibrate` to renew the file"
        )
        return Parameters(
            transient=_checked(TransientParameters(local=_local(stored.local)), kept, "transient"),
            paper=_checked(PaperParameters(), stored.paper or {}, "paper"),
            path=path,
            coverage=Coverage(**stored.coverage.model_dump()) if stored.coverage else None,
            notes=(note,) if retired else (),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _local(tables: tuple[_LocalTable, ...]) -> tuple[LocalParameters, ...]:
    found: dict[str, LocalParameters] = {}
    for number, table in enumerate(tables, 1):
        if table.movement in found:
            raise InputError(f'local[{number}]: movement "{table.movement}" is given twice')
        if table.lane_use is not None and abs(sum(table.lane_use) - 1) > 0.02:
            raise InputError(f"local[{number}].lane_use: adds up to {sum(table.lane_use):g}, not 1")
        values = table.model_dump()
        flow_vph = values.pop("saturation_vph")
        found[table.movement] = LocalParameters(
            **values, saturation_vps=flow_vph and flow_vph / 3600
        )
    return tuple(found.values())


def _checked(defaults: _Model, values: dict[str, float], place: str) -> _Model:
    known = quantities(defaults)
    lowered: dict[str, Any] = {name.lower(): value for name, value in values.items()}
    for name, value in lowered.items():
        if name not in known:
            raise InputError(f'{place}: unknown key "{name}"{suggestion(name, known)}')
        low, high = known[name].low, known[name].high
        if not low <= value <= high:
            raise InputError(
                f"{place}.{name}: must lie between {low:g} and {high:g}, not {value:g}"
            )
    return replace(defaults, **lowered)


def parameters_text(parameters: Parameters, made: dict[str, Any]) -> str:
    """A parameter file, with each value's unit and meaning, and how it was `made`."""
    import tomli_w

    lines = [f"format = {FORMAT}"]
    for model in ("transient", "paper"):
        values = getattr(parameters, model)
        lines += ["", f"[{model}]"]
        for name, declared in quantities(values).items():
            unit = f"{declared.unit}: " if declared.unit else ""
            lines.append(
                f"{name} = {round(float(getattr(values, name)), 4)}  # {unit}{declared.meaning}"
            )
    for own in parameters.transient.local:
        lines += ["", "[[local]]", *_local_lines(own)]
    rest = {"coverage": asdict(parameters.coverage)} if parameters.coverage else {}
    return "\n".join(lines) + "\n\n" + tomli_w.dumps(rest | ({"made": made} if made else {}))


def _local_lines(own: LocalParameters) -> list[str]:
    import tomli_w

    lines = [tomli_w.dumps({"movement": own.movement}).strip()]
    for name, value in asdict(own).items():
        if name == "movement" or value == getattr(NONE, name):
            continue
        if name == "saturation_vps":
            lines.append(f"saturation_vph = {round(3600 * value, 1)}")
        else:
            lines.append(f"{name} = {np.round(value, 4).tolist()}")
    return lines


def _digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _geometry(scenario: Scenario) -> str:
    sections = sorted((round(s.length_m), s.lanes, round(s.speed_mps)) for s in scenario.sections)
    return _digest((sections, sorted((m.turn, m.links) for m in scenario.movements)))


def _fleet(scenario: Scenario) -> str:
    drivers = {astuple(kind.driver) for kind in scenario.classes}
    return _digest(sorted((model, *map(float, numbers)) for model, *numbers in drivers))
