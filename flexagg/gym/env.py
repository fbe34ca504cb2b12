"""The Gymnasium environment."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from numbers import Real
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Space

from flexagg.base.errors import InputError, RunError
from flexagg.base.notes import Note, announce
from flexagg.base.units import KWH_PER_MWH
from flexagg.gym.actions import UpTo
from flexagg.gym.agent import Agent, Control, Controls, Observe, Policy, strategy_of
from flexagg.gym.chargers import count_chargers
from flexagg.gym.episode import AGENT, Episode, Settlement
from flexagg.gym.observation import CHARGER_FEATURES, FLEET_FEATURES, default_observation
from flexagg.inputs.run_inputs import RunInputs
from flexagg.results.figures import by_name
from flexagg.runs.pipeline import JudgedRun, check_ahead
from flexagg.scenario.file import ScenarioSource, load_scenario
from flexagg.strategies.interface import Strategy

ENV_ID = "flexagg/Charging-v0"
# Seeds that are drawn lie above those that people type, so that those stay unseen in training.
_DRAWN_SEEDS = (10**6, 2**31)
_MAKES_NO_BIDS = Note(
    "The scenario has a [reserve], but an agent makes no bids. It is never called, and earns nothing there.",
    warning=True,
    kind="agent-makes-no-bids",
)


class ChargingEnv(gymnasium.Env[Any, Any]):
    """A scenario's run as a Gymnasium environment. An episode is all of its days, and each step has an AC power flow.

    An action of 1 charges as fast as possible, 0 waits, and -1 discharges as fast as possible. The manual's
    environment.md lists the observation.

    Parameters
    ----------
    scenario : Scenario, dict, str or path, default "small"
        As for `load_scenario`. The agent takes the place of its `strategies`.
    overrides : dict, optional
        Scenario keys to change, such as `{"fleet.size": 200}`.
    control : {"fleet", "chargers"}, default "fleet"
        The action is one share of the fleet's total power, which is split by urgency, or a share for each charger.
    charge_up_to : {"need", "full"}, default "need"
        Where charging stops: at a vehicle's least energy, as under `immediate`, or at its most.
    unserved_price_per_kwh, violation_price_per_step : float, optional
        What the default reward takes off beside the cost, in the prices' currency. They are 2 and 10.
    reward : callable, optional
        Takes a step's `Settlement`, and returns its reward.
    observation : callable, optional
        Takes a `View`, and returns the observation. It needs an `observation_space`.
    observation_space : gymnasium.Space, optional
        The space of a replaced `observation`.
    render_mode : None
        Nothing is rendered. For pictures, run the policy as a strategy, which gives a report.

    Attributes
    ----------
    action_space : gymnasium.spaces.Box
        From 0 to 1, or from -1 if the scenario has vehicle-to-grid.
    observation_space : gymnasium.Space
        Unless it is replaced, a box from -1 to 1.
    chargers : int
        The number of chargers, which is enough for every seed.

    Raises
    ------
    InputError
        If an argument, a key or a file is wrong.

    Examples
    --------
    >>> env = flexagg.gym.ChargingEnv("small", {"fleet.size": 20}, control="chargers")
    >>> env.action_space
    Box(0.0, 1.0, (20,), float32)
    """

    chargers: int
    action_space: Space[Any]
    observation_space: Space[Any]

    def __init__(
        self,
        scenario: ScenarioSource = "small",
        overrides: Mapping[str, Any] | None = None,
        control: Control = "fleet",
        *,
        charge_up_to: UpTo = "need",
        unserved_price_per_kwh: float = 2.0,
        violation_price_per_step: float = 10.0,
        reward: Callable[[Settlement], float] | None = None,
        observation: Observe | None = None,
        observation_space: Space[Any] | None = None,
        render_mode: None = None,
    ) -> None:
        penalties = {
            "unserved_price_per_kwh": unserved_price_per_kwh,
            "violation_price_per_step": violation_price_per_step,
        }
        functions = {"reward": reward, "observation": observation, "observation_space": observation_space}
        _check_penalties(penalties)
        _check_replacements(reward, observation, observation_space)
        if render_mode is not None:
            raise InputError("ChargingEnv has no render_mode. Run the policy as a strategy, which gives a report.")
        # The arguments are checked before the feeder is loaded, which the two last fields need.
        controls = Controls(control, 1, charge_up_to, False, observation or default_observation)
        resolved = load_scenario(scenario, overrides)
        self._run = RunInputs(load_scenario(resolved, {"strategies": [AGENT]}))
        notes = check_ahead(self._run, [])
        self.chargers = count_chargers(self._run)
        self._controls = replace(controls, chargers=self.chargers, may_discharge=_may_discharge(self._run))

        self.action_space = Box(self._controls.least_action, 1, (self._controls.action_size,), np.float32)
        self.observation_space = _default_space(self._controls) if observation_space is None else observation_space
        # With a spec, Gymnasium's tools can make another one like this, even if `gymnasium.make` did not make it.
        arguments = {"scenario": resolved, "control": control, "charge_up_to": charge_up_to}
        self.spec = replace(gymnasium.spec(ENV_ID), kwargs=arguments | penalties | functions)

        self._unserved_price_per_kwh = unserved_price_per_kwh
        self._violation_price_per_step = violation_price_per_step
        self._reward = reward
        self._episode: Episode | None = None
        if reward is None:
            notes += _cheap_lack_notes(self._run, unserved_price_per_kwh)
        if resolved.reserve is not None:
            notes.append(_MAKES_NO_BIDS)
        self._told_kinds: set[str] = set()
        announce(notes)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Begin an episode.

        Parameters
        ----------
        seed : int, optional
            The episode is the scenario with this `seed`. Without one, the first episode has the scenario's own, and
            later ones draw a seed of a million or more.
        options : dict, optional
            There are none.

        Returns
        -------
        tuple
            The first observation, and an info with the episode's `seed`.

        Examples
        --------
        >>> observation, info = flexagg.gym.ChargingEnv().reset(seed=7)
        >>> info
        {'seed': 7}
        """
        if options:
            raise InputError(f"reset() has no options, such as '{next(iter(options))}'. Give keys as `overrides`.")
        seed = int(seed) if isinstance(seed, np.integer) else seed
        super().reset(seed=seed)
        if seed is None:
            is_first = self._episode is None
            seed = self._run.scenario.seed if is_first else int(self.np_random.integers(*_DRAWN_SEEDS))
        self._episode = Episode(self._run.with_seed(seed))
        self._agent = Agent(self._controls)
        return self._observe(self._episode), {"seed": seed}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one step.

        Parameters
        ----------
        action : array_like
            Shares of the power that is possible. Values outside `action_space` are clipped.

        Returns
        -------
        tuple
            The observation, the reward, whether the run is over, False, and an info with the fields of the step's
            `Settlement`. The last step repeats the observation before it. Its info also has the summary's `figures`.

        Raises
        ------
        InputError
            If the action has a wrong size, or holds NaN.

        Examples
        --------
        >>> env = flexagg.gym.ChargingEnv("small", {"time.step_minutes": 720})
        >>> _ = env.reset(), env.step([1])
        >>> observation, reward, terminated, truncated, info = env.step([1])
        >>> terminated, info["figures"]["vehicles"]
        (True, 100.0)
        """
        episode = self._episode
        if episode is None or episode.judged is not None:
            raise gymnasium.error.ResetNeeded("No episode is under way. Call reset() first.")
        settlement = episode.step(self._agent.setpoints_kw([action]))
        reward = float((self._reward or self._default_reward)(settlement))
        info: dict[str, Any] = settlement._asdict()
        if episode.judged is None:
            return self._observe(episode), reward, False, False, info

        # A vector environment keeps a figure in an array of the first one's type, so counts are floats too.
        info["figures"] = {name: float(value) for name, value in by_name(episode.judged.figures).items()}
        announce(self._untold_notes(episode.judged))
        return deepcopy(self._observation), reward, True, False, info

    def as_strategy(self, policy: Policy, name: str = "Policy") -> type[Strategy]:
        """Make a strategy of a policy that was trained in this environment. It works on any scenario.

        Parameters
        ----------
        policy : callable
            Takes an observation, and returns an action. The effects of any wrappers belong in it.
        name : str, default "Policy"
            The strategy's name in results.

        Returns
        -------
        Strategy subclass
            It gives the same figures as the policy does here.

        Examples
        --------
        >>> Eager = flexagg.gym.ChargingEnv().as_strategy(lambda observation: [1], "Eager")
        >>> flexagg.run("small", {"time.step_minutes": 240}, strategies=[Eager]).summary["saving"].to_dict()
        {'Eager': 0.0}
        """
        return strategy_of(policy, self._controls, name)

    def _observe(self, episode: Episode) -> Any:
        self._observation, *beyond = self._agent.observations(episode.day, episode.now)
        if beyond:
            raise RunError(f"More vehicles are plugged in than the {self.chargers:,} chargers. Use control='fleet'.")
        return deepcopy(self._observation)

    def _default_reward(self, settlement: Settlement) -> float:
        for_unserved = self._unserved_price_per_kwh * settlement.unserved_kwh
        for_violations = self._violation_price_per_step * settlement.violation_steps
        return -(settlement.cost + for_unserved + for_violations)

    def _untold_notes(self, judged: JudgedRun) -> list[Note]:
        """An episode's notes of the kinds that no earlier one had, as training plays thousands."""
        all_notes = [*judged.total.later_base_load_notes, *judged.notes, *judged.ageing_notes]
        notes = [note for note in all_notes if note.warning and note.key not in self._told_kinds]
        self._told_kinds.update(note.key for note in notes)
        return notes


def _check_penalties(penalties: Mapping[str, Any]) -> None:
    for name, price in penalties.items():
        if not isinstance(price, Real) or not 0 <= float(price) < np.inf:
            raise InputError(f"{name} is a number of 0 or more, not {price!r}.")


def _check_replacements(reward: object, observation: object, space: object) -> None:
    if reward is not None and not callable(reward):
        raise InputError("reward must be a function that takes a Settlement.")
    if (observation is None) != (space is None):
        raise InputError("Give observation and observation_space together.")
    if space is not None and not isinstance(space, Space):
        raise InputError("observation_space must be one of gymnasium.spaces, such as a Box.")


def _may_discharge(run: RunInputs) -> bool:
    """Whether some vehicle may discharge under any seed. Vehicles that are drawn from a file may be any of it."""
    if any(group.scenario.fleet.v2g_share for group in run.groups):
        return True
    are_drawn = any(group.size and group.source.stays.fleet.max_discharge_kw is not None for group in run.groups)
    return are_drawn or run.stays.actual.can_discharge


def _default_space(controls: Controls) -> Box:
    size = len(FLEET_FEATURES)
    if controls.control == "chargers":
        size += controls.action_size * len(CHARGER_FEATURES)
    return Box(-1, 1, (size,), np.float32)


def _cheap_lack_notes(run: RunInputs, unserved_price_per_kwh: float) -> list[Note]:
    """A warning if the default reward can pay an agent for leaving vehicles short."""
    dearest_per_kwh = float((run.prices.price_per_mwh + run.prices.fee_per_mwh).max()) / KWH_PER_MWH
    if unserved_price_per_kwh >= dearest_per_kwh:
        return []
    text = (
        f"Energy costs up to {dearest_per_kwh:.3g} a kWh, and unserved energy only {unserved_price_per_kwh:g}. So the "
        "reward can pay for leaving vehicles short. Raise unserved_price_per_kwh."
    )
    return [Note(text, warning=True, kind="unserved-is-cheaper", size=dearest_per_kwh - unserved_price_per_kwh)]
