"""The wiring of a mosaik world, and a day played out in it."""

from __future__ import annotations

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import mosaik
import numpy as np
from mosaik.exceptions import ConnectionClosedError, SimulationError
from mosaik_api_v3.connection import RemoteException
from tqdm import tqdm

from flexagg.base.errors import InputError, RunError
from flexagg.config.inputs import Inputs
from flexagg.config.scenario_file import as_keys
from flexagg.cosim.clock import check_clocks
from flexagg.cosim.messages import Message, flows_from_message, plan_from_message
from flexagg.cosim.outcome import Outcome
from flexagg.grid.flows import Flows
from flexagg.strategies.interface import Strategy

if TYPE_CHECKING:
    from mosaik.async_scenario import Entity

_NAMES = ("Fleet", "Aggregator", "Feeder")
SIM_CONFIG: dict[str, Any] = {n: {"python": f"flexagg.simulators.{n.lower()}:{n}Simulator"} for n in _NAMES}
PROCESS_CONFIG: dict[str, Any] = {n: {"cmd": f"%(python)s -m flexagg.simulators.{n.lower()} %(addr)s"} for n in _NAMES}
_RECORDER = {"Recorder": {"python": "flexagg.simulators.recorder:RecorderSimulator"}}
# A process imports pandapower before it answers, which takes long on a busy machine.
_START_TIMEOUT_S = 120


def connect(
    world: mosaik.World | mosaik.AsyncWorld, fleet: Entity, aggregator: Entity, grid: Entity | None = None
) -> None:
    """Connect a Fleet, an Aggregator and optionally a Feeder in a mosaik World.

    In each step the Aggregator sends set-points, the Fleet draws, and the Feeder solves its power flow. The
    vehicles' state and the feeder's measurements reach the Aggregator for the next step.

    Parameters
    ----------
    world : mosaik.World or mosaik.AsyncWorld
        The World in which the simulators were started.
    fleet, aggregator : mosaik entity
        The entities of the models `Fleet` and `Aggregator`.
    grid : mosaik entity, optional
        The Feeder's `Grid`. Without it the Aggregator gets no measurements.

    Raises
    ------
    InputError
        If the simulators' starts or steps differ.

    Examples
    --------
    >>> import mosaik
    >>> from flexagg.simulators import SIM_CONFIG, connect
    >>> keys = {"fleet.size": 10, "time.step_minutes": 240}
    >>> with mosaik.World(SIM_CONFIG, skip_greetings=True, configure_logging=False) as world:
    ...     fleet = world.start("Fleet", scenario=keys, on_feeder=False).Fleet()
    ...     aggregator = world.start("Aggregator", scenario=keys, on_feeder=False).Aggregator(strategy="exact")
    ...     connect(world, fleet, aggregator)
    ...     world.run(until=24 * 3600, print_progress=False)
    """
    infos = {entity.sid: entity.extra_info or {} for entity in (fleet, aggregator, grid) if entity is not None}
    check_clocks({sid: info["clock"] for sid, info in infos.items() if "clock" in info})
    first = {"state": fleet.extra_info["state"]}
    world.connect(fleet, aggregator, "state", time_shifted=True, initial_data=first)
    world.connect(aggregator, fleet, "setpoints_kw")
    if grid is not None:
        world.connect(fleet, grid, "draws")
        world.connect(grid, aggregator, "flows", time_shifted=True, initial_data={"flows": {}})


def play(
    inputs: Inputs, strategy: str | type[Strategy], *, separate_processes: bool = False, label: str | None = None
) -> Outcome:
    """Co-simulate the day under one strategy. With a `label`, show a progress bar."""
    if separate_processes and not isinstance(strategy, str):
        raise InputError("In separate processes, name the strategy as file.py:Class or module:Class.")
    steps = inputs.horizon.steps
    schedule_kw = np.zeros((len(inputs.fleet), steps))
    flows: list[Flows] = []
    last: Message = {}
    bar = tqdm(desc=label, total=steps, unit="step", leave=False, disable=not label)

    def record(step: int, values: Message) -> None:
        schedule_kw[:, step] = np.array(values["draws"]["power_kw"])[inputs.came]
        flows.append(flows_from_message(values["flows"]))
        last.update(values)
        bar.update()

    async def cosimulate() -> None:
        config = (PROCESS_CONFIG if separate_processes else SIM_CONFIG) | _RECORDER
        scenario = as_keys(inputs.scenario) if separate_processes else inputs
        options: Any = {"start_timeout": _START_TIMEOUT_S}
        async with mosaik.AsyncWorld(config, options, skip_greetings=True, configure_logging=False) as world:
            fleets, aggregators, feeders = [await world.start(name, scenario=scenario) for name in _NAMES]
            fleet = await fleets.Fleet(buses=False)
            aggregator = await aggregators.Aggregator(strategy=strategy, progress=bool(label))
            grid = await feeders.Grid(elements=False)
            recorder = await (await world.start("Recorder", scenario=inputs)).Recorder(record=record)
            connect(world, fleet, aggregator, grid)
            world.connect(fleet, recorder, "draws", "impossible_setpoints")
            world.connect(aggregator, recorder, "plan", "seconds")
            world.connect(grid, recorder, "flows")
            await world.run(until=steps * inputs.horizon.step_minutes * 60, print_progress=False)

    try:
        with bar:
            _complete(cosimulate)
    except (ConnectionClosedError, SimulationError, RemoteException, ConnectionError) as error:
        raise RunError(f"A simulator died after {len(flows)} of {steps} steps: {error}") from error
    # mosaik only logs the failure of a simulator in another process.
    if len(flows) < steps:
        raise RunError(f"A simulator failed, and the day ended after {len(flows)} of {steps} steps.")
    return Outcome(
        plan_from_message(last["plan"]),
        schedule_kw,
        Flows.concatenate(flows),
        last["impossible_setpoints"],
        last["seconds"]["plan"],
        last["seconds"]["dispatch"],
    )


def _complete(work: Any) -> None:
    """Run a coroutine function on a loop of its own, which takes a thread where one is running already."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(_complete, work).result()
    # Unlike asyncio.run, a bare loop lets Ctrl-C through at once, also in the middle of a long plan.
    loop = asyncio.new_event_loop()
    loop.set_exception_handler(lambda *_: None)
    try:
        loop.run_until_complete(work())
    finally:
        if pending := asyncio.all_tasks(loop):
            for task in pending:
                task.cancel()
            loop.run_until_complete(asyncio.gather(*pending, return_exceptions=True))
        loop.close()
