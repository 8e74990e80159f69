"""Many replications: from the cache where they are in it, and in parallel where not."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from joblib import Parallel, delayed

from mcffqn.scenario import Scenario
from sumo_bridge import replication
from sumo_bridge.replication import Replication
from sumo_bridge.setup import prepare
from sumo_bridge.simulate import simulate


def cache_folder() -> Path:
    """Where replications are kept."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mcffqn"
    return Path(os.environ.get("MCFFQN_CACHE") or default)


def replications(
    scenario: Scenario, seeds: Iterable[int], *, jobs: int = -1
) -> Iterator[Replication]:
    """Each seed's replication, in the order of `seeds`."""
    setup = prepare(scenario)
    paths = {seed: cache_folder() / setup.key / f"{seed}.npz" for seed in seeds}
    missing = [seed for seed, path in paths.items() if replication.read(path) is None]
    parallel = Parallel(n_jobs=jobs, return_as="generator_unordered", batch_size=1)
    for done in parallel(delayed(simulate)(setup, seed) for seed in missing):
        replication.save(done, paths[done.seed])
    for path in paths.values():
        stored = replication.read(path)
        assert stored is not None
        yield stored
