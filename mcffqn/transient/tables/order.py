"""The order in which trees are stepped: each before those that feed it, where loops allow."""

import heapq
from collections.abc import Iterable, Sequence

Way = tuple[str, str, float]
"""From one root to another, and how much it matters that the second is stepped first."""


def depths(roots: Sequence[str], ways: Iterable[Way]) -> dict[str, int]:
    """By root: the most roots that lie in a row before it.

    Where ways form a loop, it is cut before the root whose remaining ways weigh least (after
    Eades, Lin and Smyth 1993).
    """
    before: dict[str, dict[str, float]] = {root: {} for root in roots}
    after: dict[str, list[str]] = {root: [] for root in roots}
    for source, target, weight in ways:
        if source != target:
            before[target][source] = before[target].get(source, 0.0) + weight
            after[source].append(target)
    place, found = {root: i for i, root in enumerate(roots)}, dict[str, int]()

    def waiting(root: str) -> tuple[float, int]:
        weights = [weight for source, weight in before[root].items() if source not in found]
        return sum(weights) if weights else -1.0, place[root]

    pending = sorted(map(waiting, roots))
    while pending:
        root = roots[heapq.heappop(pending)[1]]
        if root not in found:
            found[root] = 1 + max((found.get(source, 0) for source in before[root]), default=0)
            for target in after[root]:
                heapq.heappush(pending, waiting(target))
    return found
