"""Run the benchmarks. Nothing else should be using the machine."""

import argparse

from experiments.bench import replications, solver

PARTS = ("speed", "scaling", "calibration", "memory", "cluster")


def main() -> None:
    """Print each figure beside its target."""
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parts = options.parse_args().only
    if "speed" in parts or "calibration" in parts:
        sumo_s = replications.against_plain_sumo()
        if "speed" in parts:
            solver.against_simulators(sumo_s)
        if "calibration" in parts:
            replications.calibration_cost(sumo_s[2])
    if "scaling" in parts:
        solver.scaling()
        solver.start_up()
    if "memory" in parts:
        replications.memory()
    if "cluster" in parts:
        replications.cluster()


if __name__ == "__main__":
    main()
