"""Many replications: from the cache where they are in it, and in parallel where not."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from mcffqn.errors import InputError
from mcffqn.scenario import Scenario
from sumo_bridge import replication
from sumo_bridge.replication import Replication
from sumo_bridge.setup import Setup, prepare
from sumo_bridge.simulate import simulate

Batch = tuple[Scenario, Iterable[int]]
"""A scenario and the seeds to run it on."""


@dataclass(frozen=True)
class Workers:
    """Where replications run. No result depends on it."""

    jobs: int | None = None
    """Runs at a time; by default one for each core, or for each of the cluster's workers."""
    scheduler: str | None = None
    """The address of a Dask scheduler, in place of local processes."""
    progress: bool = True
    """Whether to show progress on standard error."""

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"the number of jobs must be 1 or more, not {self.jobs}")


LOCAL = Workers()


def cache_folder() -> Path:
    """Where replications are kept."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mcffqn"
    return Path(os.environ.get("MCFFQN_CACHE") or default)


def replications(
    scenario: Scenario, seeds: Iterable[int], workers: Workers = LOCAL
) -> Iterator[Replication]:
    """Each seed's replication, in the order of `seeds`."""
    return replicate_all([(scenario, seeds)], workers)[0]


def replicate_all(
    batches: Iterable[Batch], workers: Workers = LOCAL
) -> list[Iterator[Replication]]:
    """Run what the cache lacks in one pool; return each batch's replications, read one by one."""
    from joblib import Parallel, delayed

    def path(setup: Setup, seed: int) -> Path:
        return cache_folder() / setup.key / f"{seed}.npz"

    def stored(setup: Setup, seeds: list[int]) -> Iterator[Replication]:
        for seed in seeds:
            found = replication.read(path(setup, seed))
            assert found is not None
            yield found

    work = [(prepare(scenario), list(seeds)) for scenario, seeds in batches]
    missing = [(s, n) for s, seeds in work for n in seeds if replication.read(path(s, n)) is None]
    parallel = Parallel(n_jobs=workers.jobs or -1, return_as="generator", batch_size=1)
    for task, done in zip(missing, parallel(delayed(simulate)(*t) for t in missing), strict=True):
        replication.save(done, path(*task))
    return [stored(*batch) for batch in work]
