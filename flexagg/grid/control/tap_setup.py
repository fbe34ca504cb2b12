"""A feeder's tap control, from the net's controllers and the scenario's keys, and what the user is told of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from flexagg.base.errors import InputError
from flexagg.base.notes import Note
from flexagg.grid.control.net_controllers import PANDAPOWER_TOLERANCE_PU
from flexagg.grid.control.settings import NamedTapSettings, TapSettings, TapTarget
from flexagg.grid.control.tap_rules import TapRule, fitted, obstacle, step_pu
from flexagg.grid.control.taps import TapController, Taps, Transformer
from flexagg.grid.elements import find_indices
from flexagg.grid.tables import TRANSFORMER_TABLES, listed, row_label

# A band of 1.5 steps holds a position even where a step is a third larger than at the neutral tap.
_DEADBAND_STEPS = 0.75


def set_up_taps(net: Any, settings: TapSettings, net_rules: Sequence[TapRule]) -> tuple[Taps, list[Note]]:
    named = _named(net, settings)
    general = net_rules if settings.control == "from-net" else _for_all(net, settings)
    rules = [_without(rule, named) for rule in general]
    rules += [_rule(net, transformer, keys) for transformer, keys in named.items() if keys.control != "off"]
    controllers = [each for rule in sorted(rules, key=lambda rule: rule.order) if (each := fitted(rule, net))]
    transformers = sorted({transformer for each in controllers for transformer in each.transformers})
    stored = np.array([net[element].at[index, "tap_pos"] for element, index in transformers], float)
    taps = Taps(transformers, stored, controllers)
    return taps, [*_summary(net, taps), *_unused(settings, net_rules), *_narrow_bands(controllers)]


def _named(net: Any, settings: TapSettings) -> dict[Transformer, NamedTapSettings]:
    found = {}
    for keys in settings.transformers:
        labels = np.array([keys.name], object)
        index = int(find_indices(labels, net[keys.element], keys.element, "grid.taps.transformers")[0])
        why = keys.control != "off" and obstacle(net, keys.element, index, keys.side, keys.control == "continuous")
        if why := "is named twice" if (keys.element, index) in found else why:
            raise InputError(f"grid.taps.transformers: {row_label(net, keys.element, index)} {why}.")
        found[Transformer(keys.element, index)] = keys
    return found


def _for_all(net: Any, settings: TapSettings) -> list[TapRule]:
    if settings.control == "off":
        return []
    obstacles = {
        Transformer(element, index): obstacle(net, element, index, settings.side, settings.control == "continuous")
        for element in TRANSFORMER_TABLES
        for index in net[element].index
    }
    if all(obstacles.values()):
        reasons = (f"{row_label(net, *each)} {why}" for each, why in obstacles.items())
        raise InputError(f"grid.taps.control finds nothing to regulate: {next(reasons, 'there is no transformer')}.")
    return [_rule(net, transformer, settings) for transformer, why in obstacles.items() if not why]


def _rule(net: Any, transformer: Transformer, keys: TapSettings | NamedTapSettings) -> TapRule:
    element, index = transformer
    continuous = keys.control == "continuous"
    usual_pu = PANDAPOWER_TOLERANCE_PU if continuous else _DEADBAND_STEPS * abs(step_pu(net[element].loc[[index]])[0])
    deadband_pu = keys.deadband_pu or usual_pu
    columns = {"lower_pu": keys.voltage_pu - deadband_pu, "upper_pu": keys.voltage_pu + deadband_pu}
    voltages = pd.DataFrame(columns | ({"set_pu": keys.voltage_pu} if continuous else {}), [index])
    return TapRule(f"grid.taps on {row_label(net, element, index)}", element, keys.side, voltages)


def _without(rule: TapRule, named: dict[Transformer, NamedTapSettings]) -> TapRule:
    replaced = [index for element, index in named if element == rule.element]
    return replace(rule, voltages=rule.voltages.drop(replaced, errors="ignore"))


def _summary(net: Any, taps: Taps) -> Iterator[Note]:
    aims = []
    for each in taps.controllers:
        for at, transformer in enumerate(each.transformers):
            band = f"in steps, within {each.lower_pu[at]:.4g} to {each.upper_pu[at]:.4g} pu"
            aim = band if each.set_pu is None else f"continuously, at {each.set_pu[at]:.4g} pu"
            aims.append(f"{row_label(net, *transformer)} ({aim})")
    if aims:
        yield Note(
            f"Tap changers regulate the voltage: {listed(aims)}. They settle within each step, and their positions "
            "carry over to the next. Any other tap stays as stored."
        )
    elif any(len(net[element]) for element in TRANSFORMER_TABLES):
        yield Note("Taps stay as stored. grid.taps.control regulates them.")


def _unused(settings: TapSettings, net_rules: Sequence[TapRule]) -> Iterator[Note]:
    if settings.control != "from-net" and net_rules:
        labels = listed([rule.label for rule in net_rules])
        yield Note(f"grid.taps.control is '{settings.control}', in place of the net's {labels}.")
    given = settings.model_dump(include=set(TapTarget.model_fields), exclude_defaults=True)
    if settings.control == "from-net" and given:
        keys = listed([f"grid.taps.{key}" for key in given])
        yield Note(f"Without grid.taps.control = 'discrete' or 'continuous', {keys} has no effect.", warning=True)


def _narrow_bands(controllers: Sequence[TapController]) -> Iterator[Note]:
    discrete = [each for each in controllers if each.set_pu is None]
    if narrow := [each.label for each in discrete if (each.upper_pu - each.lower_pu < abs(each.pu_per_tap)).any()]:
        yield Note(f"The voltage band is narrower than a tap step, so it may never settle: {listed(narrow)}.", True)
