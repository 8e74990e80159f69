"""Mean delay from the `sumo` program itself, with none of our own set-up in between."""

import tempfile
from pathlib import Path
from statistics import fmean
from xml.etree import ElementTree

from sumo_bridge import install


def plain_delay_s(configuration: Path, seed: int, *additional: Path) -> float:
    """Mean of timeLoss and departDelay, unfinished and undeparted trips included."""
    loaded = ",".join(str(path.resolve()) for path in additional)
    with tempfile.TemporaryDirectory(prefix="mcffqn-") as name:
        install.run_program(
            "sumo",
            *("-c", str(configuration.resolve()), "--seed", str(seed)),
            *(("--additional-files", loaded) if loaded else ()),
            *("--tripinfo-output", "trips.xml", "--tripinfo-output.write-unfinished"),
            *("--tripinfo-output.write-undeparted", "--xml-validation", "never"),
            folder=Path(name),
        )
        trips = ElementTree.parse(Path(name) / "trips.xml").iter("tripinfo")
        return fmean(float(t.attrib["timeLoss"]) + float(t.attrib["departDelay"]) for t in trips)
