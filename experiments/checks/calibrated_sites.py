"""Calibrate sites with the default options, and measure the result on seeds that were not fitted.

For each site it prints what the calibration cost, then the error before and after: as the site is,
at other demands, and under the plan that the calibrated model recommends.
"""

import argparse
import resource
from pathlib import Path

from calibration import calibrate
from calibration.fitting.design import FIRST_HELD_OUT_SEED, present_condition
from calibration.validating.validation import Validation
from experiments.checks.sites import read_site
from mcffqn import solve
from mcffqn.files import write_whole
from mcffqn.formats.plans import plan_text
from mcffqn.optimise import Problem, search
from mcffqn.parameters.sets import Parameters, load_parameters
from mcffqn.scenario import Scenario
from sumo_bridge.running.ensemble import Ensemble, ensemble, without_gridlock
from sumo_bridge.running.runner import Workers

_HEADING = (
    f"  {'':22} seeds  floor  error    net  before   delay  before    SUMO  (95 %)  greens off"
)


def line(label: str, sumo: Ensemble, fitted: Parameters) -> str:
    """Errors in per cent and times in seconds. "before" is with the general defaults."""
    scenario = sumo.mean.scenario
    old = Validation.of([solve(scenario, parameters=Parameters())], sumo)
    old_pct, old_s = old.error.net_pct, old.main.delay_s
    del old
    new = Validation.of([solve(scenario, parameters=fitted)], sumo)
    error, greens = new.error, "" if new.green_error_s is None else f"{new.green_error_s:.1f}"
    return (
        f"  {label:22} {len(sumo.seeds):5} {error.noise_floor_pct:6.1f} {error.relative_pct:6.1f} "
        f"{error.net_pct:6.1f} {old_pct:7.1f} {new.main.delay_s:7.1f} {old_s:7.1f} "
        f"{sumo.mean.delay_s:7.1f}  ±{sumo.delay_margin_s:<5.1f} {greens:>11}"
    )


def measure(label: str, scenario: Scenario, fitted: Parameters, seeds: range, jobs: int) -> None:
    """Print one condition's line, and another without the runs that locked up."""
    sumo = ensemble(scenario, seeds, Workers(jobs, progress=False))
    print(line(label, sumo, fitted), flush=True)
    if 0 < len(sumo.gridlocked) < len(seeds):
        sumo = without_gridlock(sumo)
        print(line("  without lock-ups", sumo, fitted), flush=True)


def check(place: Path, given: argparse.Namespace) -> None:
    """Print one site's figures. Its parameters and recommended plan go to a folder of its name."""
    folder = given.out / (place.parent.name if place.name == "site.toml" else place.stem)
    site = read_site(place, folder / "site")
    if given.again:
        fitted = load_parameters(site, folder / "params.toml")
        print(f"{folder.name}:")
    else:
        found = calibrate(site, given.model, given.budget, jobs=given.jobs)
        fitted = found.parameters
        fitted.save(folder / "params.toml")
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{folder.name}: SUMO {found.sumo_s:.0f} s, planned {found.planned_s:.0f} s; "
            f"fit {found.fit_s:.0f} s; at most {peak_mb:.0f} MB so far"
        )
    site = present_condition(site, 1).scenario
    first = given.first_seed
    print(_HEADING)
    measure("as it is", site, fitted, range(first, first + given.seeds), given.jobs)
    others = range(first, first + (given.other_seeds or given.seeds))
    for scale in given.scales:
        measure(f"{scale:g} times the demand", site.with_scale(scale), fitted, others, given.jobs)
    if given.recommended:
        best = site.with_plan(search(Problem(site, "delay", parameters=fitted)).plan)
        write_whole(folder / "plan.toml", plan_text(best))
        measure("recommended plan", best, fitted, others, given.jobs)


def main() -> None:
    """Go through the sites."""
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("sites", nargs="+", type=Path, help="site files, names or .sumocfg files")
    options.add_argument("--seeds", type=int, default=48, help="runs of the site as it is")
    options.add_argument("--other-seeds", type=int, help="runs of each other condition")
    options.add_argument("--first-seed", type=int, default=FIRST_HELD_OUT_SEED)
    options.add_argument("--scales", nargs="*", type=float, default=[], help="other demands")
    options.add_argument("--recommended", action="store_true", help="also the best plan for delay")
    options.add_argument("--budget", type=float, help="in minutes")
    options.add_argument("--model", help="fit only this one")
    options.add_argument("--again", action="store_true", help="use the last calibration in --out")
    options.add_argument("--out", type=Path, default=Path("out/calibrated-sites"))
    options.add_argument("--jobs", type=int, default=1)
    given = options.parse_args()
    for place in given.sites:
        check(place, given)


if __name__ == "__main__":
    main()
