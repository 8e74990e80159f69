"""The files of one simulation, told apart by their content, and its options."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from mcffqn.errors import InputError
from sumo_bridge.importing.xmlfile import MAX_BYTES, Tag, XmlFile, read_xml

MAX_FILES = 100
MAX_TOTAL_BYTES = 2 * MAX_BYTES
DRIVING_OPTIONS = (
    "step-method.ballistic",
    "default.action-step-length",
    "default.departlane",
    "default.departspeed",
    "default.emergencydecel",
    "eager-insert",
    "extrapolate-departpos",
    "ignore-junction-blocker",
    "lanechange.duration",
    "lanechange.overtake-right",
    "lateral-resolution",
    "time-to-impatience",
    "time-to-teleport",
    "tls.yellow.min-decel",
)
"""The options that our runs take over. None of them names a file."""
_IGNORED_OPTIONS = (
    "load-state",
    "max-depart-delay",
    "max-num-vehicles",
    "mesosim",
    "no-internal-links",
    "random-depart-offset",
    "tls.all-off",
)
_FILE_OPTIONS = ("net-file", "additional-files", "route-files", "turn-ratio-files")
_SYNONYMS = {
    **dict.fromkeys(("n", "net"), "net-file"),
    **dict.fromkeys(("a", "additional"), "additional-files"),
    **dict.fromkeys(("r", "routes", "flows", "flow-files", "trip-files"), "route-files"),
    "turns": "turn-ratio-files",
    "sinks": "sink-edges",
    "b": "begin",
    "e": "end",
    "carfollow.model": "default.carfollowmodel",
}


@dataclass(frozen=True)
class Sources:
    """A network, the files that load on it in their order, and the configuration's options."""

    given: Path
    """The file that the user named first."""
    network: XmlFile
    others: tuple[XmlFile, ...]
    options: dict[str, Tag]

    def option(self, name: str, default: str = "") -> str:
        """An option's text."""
        return self.options[name].get("value") if name in self.options else default

    def number(self, name: str, default: float, *, low: float = 0.0) -> float:
        """An option's number."""
        return self.options[name].number("value", low=low) if name in self.options else default


def read_sources(paths: Sequence[Path], notes: list[str]) -> Sources:
    """Read the given files, and those that they name."""
    pending, files, size = list(paths), dict[Path, XmlFile](), 0
    options: dict[str, Tag] = {}
    loaded = []
    while pending:
        path = pending.pop(0)
        if path.resolve() in files:
            continue
        file = files[path.resolve()] = read_xml(path)
        size += len(file.plain)
        if len(files) > MAX_FILES or size > MAX_TOTAL_BYTES:
            limit = f"{MAX_FILES} files and {MAX_TOTAL_BYTES / 1e6:g} MB"
            raise InputError(f"{path}: takes the import past the limit of {limit}")
        if file.root.name.lower().endswith("configuration"):
            found = _options(file.root)
            options |= found
            pending[:0] = [p for key in _FILE_OPTIONS if key in found for p in _listed(found[key])]
        else:
            loaded.append(file)
            pending[:0] = [_located(tag, tag.text("href")) for tag in file.root.find("include")]
    ignored = [
        name
        for name in _IGNORED_OPTIONS
        if name in options and options[name].get("value") not in ("", "false", "-1", "0")
    ]
    if ignored:
        notes.append(f"These options were left out: {', '.join(ignored)}.")
    network = _only_network(loaded, paths[0])
    return Sources(
        paths[0], network, tuple(file for file in loaded if file is not network), options
    )


def elements(files: Iterable[XmlFile], *names: str) -> list[Tag]:
    """The files' top elements that have one of these names."""
    return [tag for file in files for tag in file.root.find(*names)]


def _options(root: Tag) -> dict[str, Tag]:
    options = {}
    for tag in (*root.children, *(tag for group in root.children for tag in group.children)):
        if "v" in tag.attributes:
            tag.attributes["value"] = tag.get("v")
        if tag.get("value").strip():
            options[_SYNONYMS.get(tag.name, tag.name)] = tag
    return options


def _listed(option: Tag) -> list[Path]:
    names = [name.strip() for name in re.split("[,;]", option.get("value"))]
    return [_located(option, name) for name in names if name]


def _located(tag: Tag, name: str) -> Path:
    """netedit writes a blank as %20, and Windows a backslash."""
    for spelling in (name, unquote(name).replace("\\", "/")):
        try:
            if (tag.path.parent / spelling).is_file():
                return tag.path.parent / spelling
        except OSError:
            break
    tag.fail(f'there is no file "{name:.200}"')


def _only_network(files: list[XmlFile], given: Path) -> XmlFile:
    networks = [file for file in files if file.root.name == "net"]
    if not networks:
        raise InputError(
            f"{given}: is not a SUMO network and names none; "
            "give a configuration, or a network and its route files"
        )
    if len(networks) > 1:
        raise InputError(f"{networks[1].path}: is a second network, after {networks[0].path}")
    return networks[0]
