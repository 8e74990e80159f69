"""Finding the SUMO that pip installed, and saying what is missing when it will not start."""

import os
import re
import shutil
import subprocess
from functools import cache
from importlib import metadata, util
from pathlib import Path

from mcffqn.errors import SimulationError

SYSTEM_PACKAGES = "libgl1 libx11-6 libxext6 libxrender1 libatomic1 libexpat1"


@cache
def home() -> Path:
    """The eclipse-sumo wheel's folder."""
    spec = util.find_spec("sumo")
    if spec is None or spec.origin is None:
        raise SimulationError("SUMO is not installed: run `pip install eclipse-sumo libsumo`")
    return Path(spec.origin).parent


def program(name: str) -> str:
    """The real binary; the one on the environment's path is a Python wrapper."""
    found = shutil.which(name, path=home() / "bin")
    if found is None:
        raise SimulationError(f"{name} is missing from {home()}: reinstall eclipse-sumo")
    return found


@cache
def version() -> str:
    """SUMO's version."""
    home()
    return metadata.version("eclipse-sumo")


def run_program(name: str, *arguments: str, folder: Path) -> None:
    """Run one of SUMO's programs in a folder, and fail with its own message."""
    done = subprocess.run(
        [program(name), *arguments],
        cwd=folder,
        env={**os.environ, "SUMO_HOME": str(home())},
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        raise SimulationError(explain(f"{name} failed: {done.stderr.strip() or done.returncode}"))


def explain(message: str) -> str:
    """A failure's message, with the cure if a system library is missing."""
    if re.search(r"\.so[.\d]*: cannot open shared object", message):
        return (
            f"{message}\nSUMO needs system libraries. On Debian or Ubuntu, run:\n"
            f"  sudo apt-get update && sudo apt-get install -y {SYSTEM_PACKAGES}"
        )
    return message
