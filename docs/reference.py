"""Write the tables of scenario.md, simulators.md and api.md from the code."""

import inspect
import json
from pathlib import Path
from typing import Literal, get_args, get_origin

import flexagg
from flexagg.base.file_settings import Reading
from flexagg.base.schema_keys import dotted_keys, table_of
from flexagg.simulators.aggregator import AggregatorSimulator
from flexagg.simulators.feeder import FeederSimulator
from flexagg.simulators.fleet import FleetSimulator

MARK = "<!-- Written by reference.py from here on. -->"
REPEATED = ("fleet.departure.", "fleet.energy.", "imbalance.prices.")
READING = tuple(Reading.model_fields)
API = {
    "Runs and studies": "run load_scenario Scenario Result StrategyResult load_result write_report validate run_study "
    "hosting_capacity StudyResult load_study",
    "Fleets and prices": "Horizon Fleet generate_fleet read_fleet read_prices",
    "Offers": "aggregate Aggregation Offer Battery plan_arbitrage save_aggregation load_aggregation load_offer "
    "largest_homothet Polytope Homothet",
    "The exact set": "cheapest_schedule immediate_schedule check_profile ProfileCheck check_offer OfferCheck "
    "check_schedule ScheduleCheck",
    "Strategies": "Strategy Day Now Plan",
    "Errors": "FlexaggError InputError InfeasibleError RunError FlexaggWarning",
}
MEMBERS = {
    "Aggregation": "offer policy dispatch",
    "Battery": "power_min_kw power_max_kw energy_min_kwh energy_max_kwh step_hours homothet constraints",
    "Fleet": "ev_id arrival_s departure_s max_power_kw energy_min_kwh energy_max_kwh bus phases from_frame to_frame "
    "take power_limits_kw",
    "Homothet": "scale shift gain offset",
    "Horizon": "start end steps step_minutes step_hours times of time",
    "Offer": "horizon batteries",
    "OfferCheck": "sufficient proved message steps overpromise_kwh",
    "Plan": "power_kw offer",
    "Polytope": "matrix bound",
    "ProfileCheck": "adequate message schedule_kw steps excess_kwh",
    "Result": "summary strategies failures details horizon fleet prices buses branches links reference",
    "ScheduleCheck": "faults",
    "Strategy": "plan dispatch",
    "StrategyResult": "steps schedule bus_power violations elements short voltage_pu loading_percent offer",
    "StudyResult": "runs elements capacity details",
}


def scenario_keys():
    header = "\n| key | default | meaning |\n| --- | --- | --- |"
    reading = {}
    yield header
    for key, field in dotted_keys(flexagg.Scenario):
        table, _, name = key.rpartition(".")
        if table_of(field) and not table:
            yield f"\n## [{key}]\n\n{field.description}\n{header}"
        elif name in READING and table != "time":
            reading[name] = field
        elif not key.startswith(REPEATED):
            yield key_row(key, field)
    yield f"\n## Reading a file\n\n`[fleet]`, `[prices]` and `[base_load]` also take these keys.\n{header}"
    yield from (key_row(*pair) for pair in reading.items())


def key_row(key, field):
    unset = table_of(field) or field.default in (None, (), {}, "")
    kinds = [kind for kind in (field.annotation, *get_args(field.annotation)) if get_origin(kind) is Literal]
    choices = f" One of {', '.join(f'`{value}`' for value in get_args(kinds[0]))}." if kinds else ""
    return f"| `{key}` | {'' if unset else f'`{json.dumps(field.default)}`'} | {field.description}{choices} |"


def attributes():
    for simulator in (FleetSimulator, AggregatorSimulator, FeederSimulator):
        yield f"\n## {simulator.__name__.removesuffix('Simulator')}"
        yield "\n| model | role | name | meaning |\n| --- | --- | --- | --- |"
        for name, model in simulator.MODELS.items():
            for role, entries in (("parameter", model.params), ("input", model.inputs), ("output", model.outputs)):
                yield from (f"| `{name}` | {role} | `{key}` | {meaning} |" for key, meaning in entries.items())


def api():
    assert sorted(" ".join(API.values()).split()) == flexagg.__all__, "API must list each public name once"
    for heading, names in API.items():
        yield f"\n## {heading}\n\n| name | meaning |\n| --- | --- |"
        for name in names.split():
            thing, members = getattr(flexagg, name), MEMBERS.get(name, "").split()
            methods = [member for member in members if is_function(getattr(thing, member, None))]
            fields = [member for member in members if member not in methods]
            assert all(hasattr(thing, field) or field in thing.__annotations__ for field in fields), name
            yield api_row(name, thing, f" Fields: {', '.join(f'`{field}`' for field in fields)}." if fields else "")
            yield from (api_row(f"{name}.{method}", getattr(thing, method)) for method in methods)


def is_function(thing):
    return inspect.isfunction(thing) or inspect.ismethod(thing)


def api_row(name, thing, more=""):
    if is_function(thing):
        parameters = inspect.signature(thing).parameters.values()
        name += str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"]))
    return f"| `{name}` | {inspect.getdoc(thing).splitlines()[0]}{more} |"


def pages():
    for name, lines in (("scenario.md", scenario_keys()), ("simulators.md", attributes()), ("api.md", api())):
        path = Path(__file__).with_name(name)
        yield path, "\n".join([path.read_text(encoding="utf-8").partition(MARK)[0] + MARK, *lines, ""])


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, encoding="utf-8")
