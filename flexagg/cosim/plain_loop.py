"""Play a day in a plain loop: the simulators' own logic without mosaik, with power flows in batches."""

from __future__ import annotations

from functools import partial

import numpy as np

from flexagg.config.inputs import Inputs
from flexagg.cosim.outcome import Outcome
from flexagg.grid.flows import Flows
from flexagg.strategies.controller import Controller
from flexagg.strategies.interface import Strategy
from flexagg.strategies.loading import load_strategy


def play_directly(inputs: Inputs, strategy: str | type[Strategy]) -> Outcome:
    vehicles, grid, steps = inputs.real_day.actual, inputs.grid, inputs.horizon.steps
    ev_kva = partial(grid.ev_kva, *vehicles.places)
    controller = Controller(*load_strategy(strategy), inputs.day(inputs.real_day.forecast))
    player = inputs.player()
    schedule_kw = np.zeros((len(vehicles), steps))
    batches: list[Flows] = []

    def solve_before(step: int) -> Flows | None:
        solved = sum(len(batch.converged) for batch in batches)
        if solved < step:
            before = batches[-1] if batches else None
            batches.append(grid.flows(ev_kva(schedule_kw[:, solved:step]), solved, before))
        return batches[-1][-1:] if batches else None

    for step in range(steps):
        setpoints_kw = controller.dispatch(step, player.state(), partial(solve_before, step))
        schedule_kw[:, step] = player.draw(setpoints_kw)
    solve_before(steps)
    return Outcome(
        controller.plan,
        schedule_kw[inputs.came],
        Flows.concatenate(batches),
        player.impossible_setpoints,
        controller.plan_seconds,
        controller.dispatch_seconds,
    )
