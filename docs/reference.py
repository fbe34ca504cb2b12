"""Write the tables of scenario.md and simulators.md from the code."""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from flexagg import Scenario
from flexagg.keys import dotted_keys, table_of
from flexagg.simulators.aggregator import AggregatorSimulator
from flexagg.simulators.feeder import FeederSimulator
from flexagg.simulators.fleet import FleetSimulator

MARK = "<!-- Written by reference.py from here on. -->"
REPEATED = ("fleet.departure.", "fleet.energy.", "imbalance.prices.")


def scenario_keys():
    yield "\n| key | default | meaning |\n| --- | --- | --- |"
    for key, field in dotted_keys(Scenario):
        if not key.startswith(REPEATED):
            unset = table_of(field) or field.default in (None, (), {}, "")
            kinds = [kind for kind in (field.annotation, *get_args(field.annotation)) if get_origin(kind) is Literal]
            choices = f" One of {', '.join(f'`{value}`' for value in get_args(kinds[0]))}." if kinds else ""
            name = f"**[{key}]**" if table_of(field) and "." not in key else f"`{key}`"
            yield f"| {name} | {'' if unset else f'`{json.dumps(field.default)}`'} | {field.description}{choices} |"


def attributes():
    for simulator in (FleetSimulator, AggregatorSimulator, FeederSimulator):
        yield f"\n## {simulator.__name__.removesuffix('Simulator')}"
        yield "\n| model | role | name | meaning |\n| --- | --- | --- | --- |"
        for name, model in simulator.MODELS.items():
            for role, entries in (("parameter", model.params), ("input", model.inputs), ("output", model.outputs)):
                yield from (f"| `{name}` | {role} | `{key}` | {meaning} |" for key, meaning in entries.items())


def pages():
    for name, lines in (("scenario.md", scenario_keys()), ("simulators.md", attributes())):
        path = Path(__file__).with_name(name)
        yield path, "\n".join([path.read_text(encoding="utf-8").partition(MARK)[0] + MARK, *lines, ""])


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, encoding="utf-8")
