"""The same junction in UXsim's C++ engine."""

from typing import Any

from experiments.bench.clock import timed_s
from mcffqn.scenario import Scenario


def uxsim_s(scenario: Scenario, repeats: int) -> float:
    """The least time that it takes to simulate a one-signal site, building it left out."""
    return min(timed_s(_world(scenario).exec_simulation) for _ in range(repeats))


def _world(scenario: Scenario) -> Any:
    from uxsim import World

    quiet = {"print_mode": 0, "save_mode": 0, "show_mode": 0, "random_seed": 0}
    world = World(name="", deltan=1, tmax=scenario.duration_s, cpp=True, **quiet)
    (signal,) = scenario.signals
    phases = [
        g + s.intergreen_s for g, s in zip(signal.timing.greens_s, signal.stages, strict=True)
    ]
    centre = scenario.section(scenario.movement(signal.movements[0]).source).to_node
    for node in scenario.nodes:
        world.addNode(node.id, node.x_m, node.y_m, signal=phases if node.id == centre else [0])
    for section in scenario.sections:
        # UXsim routes by nodes and signals by links: each bay is a link, and an outlet ends apart.
        end = section.to_node
        if not scenario.leaving[section.id]:
            end = f"{section.id}_end"
            world.addNode(end, 0, 0)
        green = [
            k
            for k, stage in enumerate(signal.stages)
            for m in scenario.leaving[section.id]
            if m.id in stage.protected or m.id in signal.always_permitted
        ]
        world.addLink(
            section.id,
            section.from_node,
            end,
            length=section.length_m,
            free_flow_speed=section.speed_mps,
            number_of_lanes=section.lanes,
            signal_group=green or [0],
        )
    for entry in scenario.entries:
        start, rate = scenario.section(entry.section).from_node, entry.rate_vps
        for feed in scenario.leaving[entry.section]:
            (turn,) = scenario.leaving[feed.target]
            for i, flow_vps in enumerate(rate.values):
                times_s = (i * rate.interval_s, (i + 1) * rate.interval_s)
                world.adddemand(
                    start, f"{turn.target}_end", *times_s, flow_vps * feed.share.values[0]
                )
    return world
