"""`mcffqn import`: a site from SUMO's files or from Synchro's."""

import shlex
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from experiments import options
from experiments.output import Output, open_output
from mcffqn.errors import InputError
from mcffqn.files import MAX_TOML_BYTES, read_bytes

EXAMPLE = """\
mcffqn import city.sumocfg --out city
mcffqn import city.net.xml city.rou.xml --out city
mcffqn import UTDF.csv --signals 12,13 --out avenue"""

_SITE = "site.toml"


def command(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...",
            help="A SUMO configuration; a SUMO network and its routes; or a Synchro UTDF file.",
        ),
    ],
    signals: Annotated[
        str | None,
        Option("--signals", metavar="IDS", help="From a UTDF file, only these intersections."),
    ] = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Make a site from SUMO's files or from a Synchro UTDF file."""
    from sumo_bridge.importing.xmlfile import looks_like_xml

    with open_output("import", str(files[0]), out, as_json) as output:
        chosen = [name.strip() for name in (signals or "").split(",") if name.strip()]
        if len(files) == 1 and not looks_like_xml(files[0]):
            from mcffqn.utdf import read_utdf

            imported: Any = read_utdf(files[0], chosen)
        elif chosen:
            raise InputError("--signals chooses from one UTDF file; SUMO's are imported whole")
        else:
            from sumo_bridge.importing.site import read_sumo

            imported = read_sumo(files)
        warnings = getattr(imported, "warnings", [])
        source = f"Imported from {', '.join(path.name for path in files)}."
        site = _write(output, imported.table, imported.files, [source, *warnings, *imported.notes])
        for text in warnings:
            output.warn(text)
        for text in imported.notes:
            output.note(text)
        output.say(f"Signals: {imported.signals}. Vehicles: {imported.vehicles:,.0f}. Next:")
        for step in ("evaluate", "calibrate", "optimize"):
            print(f"  {shlex.join(['mcffqn', step, str(site)])}")
        output.result |= {"site": site, "signals": imported.signals, "vehicles": imported.vehicles}


def _write(
    output: Output, table: dict[str, Any], files: dict[str, str | bytes], comments: list[str]
) -> Path:
    """Write the site and its files. A different site file that is already there is kept."""
    from mcffqn.site.writer import site_text

    text = site_text(table, comments=comments).encode()
    if len(text) > MAX_TOML_BYTES:
        raise InputError(
            f"the site file would be larger than the limit of {MAX_TOML_BYTES / 1e6:g} MB; "
            "import a shorter period or a smaller network"
        )
    if (output.folder / _SITE).is_file():
        old = read_bytes(output.folder / _SITE, max_bytes=MAX_TOML_BYTES)
        if old != text:
            names = (f"site.old{number}.toml" for number in count(1))
            kept = output.write(next(n for n in names if not (output.folder / n).exists()), old)
            output.note(f"The site file that was there is now {kept}.")
    for name, content in files.items():
        output.write(name, content)
    return output.write(_SITE, text)
