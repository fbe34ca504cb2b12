"""Write the tables of scenario.md and simulators.md, and the JSON Schema, from the code."""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

import flexagg
from flexagg.base.file_settings import Reading
from flexagg.base.schema_keys import dotted_keys, table_of
from flexagg.scenario.json_schema import SCHEMA_FILE, schema_text
from flexagg.simulators.aggregator import AggregatorSimulator
from flexagg.simulators.feeder import FeederSimulator
from flexagg.simulators.fleet import FleetSimulator
from flexagg.simulators.operator import OperatorSimulator

FOLDER = Path(__file__).with_name("reference")
MARK = "<!-- Written by reference.py from here on. -->"
REPEATED = ("fleet.departure.", "fleet.energy.", "fleet.groups.", "imbalance.prices.", "prices.fees.")
READING = tuple(Reading.model_fields)
# The public members of each class. The site's API reference shows these, and tests/public_surface.py keeps them.
MEMBERS = {
    "Bids": "up_kw down_kw",
    "ReservePlan": "plan_kw bids up_kw down_kw revenue",
    "ReserveProduct": "direction block_hours endurance_minutes min_bid_kw bid_step_kw power_factor opposite_factor",
    "Aggregation": "offer policy dispatch",
    "Battery": "power_min_kw power_max_kw energy_min_kwh energy_max_kwh step_hours homothet constraints",
    "Bill": "step_hours bus other_load_kw fee_per_mwh periods meter_of net_import_kw cost",
    "DemandPeriod": "name month rate_per_kw counts peak_kw later_steps",
    "ChargingEnv": "action_space observation_space chargers reset step as_strategy",
    "Envelope": "zone draw_kw feed_kw keeps_the_feeder cut_back",
    "Fleet": "ev_id arrival_s departure_s max_power_kw energy_min_kwh energy_max_kwh bus phases from_frame to_frame "
    "max_discharge_kw battery_kwh arrival_kwh reserve_kwh efficiency take power_limits_kw with_efficiency",
    "Homothet": "scale shift gain offset",
    "Horizon": "start end steps step_minutes step_hours times of time",
    "OcppProfiles": "requests schedule_kw moved_kwh moved_share largest_difference_kw peak_kw "
    "largest_energy_change_kwh save",
    "Offer": "horizon batteries constraints",
    "OfferCheck": "sufficient proved message steps overpromise_kwh",
    "OfferWorth": "movable_share fleet_movable_share lowest_peak_kw fleet_lowest_peak_kw peak_ratio",
    "Plan": "power_kw offer",
    "Polytope": "matrix bound",
    "ProfileCheck": "adequate message schedule_kw steps excess_kwh",
    "Result": "summary strategies failures details horizon fleet prices buses branches links reference worst_day "
    "figure_names figure",
    "ScheduleCheck": "faults",
    "Settlement": "cost unserved_kwh violation_steps own_cost own_unserved_kwh",
    "Strategy": "keeps_state looks_ahead plan dispatch",
    "StrategyResult": "steps schedule bus_power violations elements short voltage_pu loading_percent offer "
    "taps transformers days carried daily_offers peaks",
    "StudyResult": "runs elements capacity details",
    "View": "day now by_charger",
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
        elif key == "fleet.groups.name" or not key.startswith(REPEATED):
            yield key_row(key, field)
    yield f"\n## Reading a file\n\n`[fleet]`, `[prices]`, `[base_load]` and `[thermal]` also take these keys.\n{header}"
    yield from (key_row(*pair) for pair in reading.items())


def key_row(key, field):
    unset = table_of(field) or field.default in (None, (), {}, "")
    kinds = [kind for kind in (field.annotation, *get_args(field.annotation)) if get_origin(kind) is Literal]
    choices = f" One of {', '.join(f'`{value}`' for value in get_args(kinds[0]))}." if kinds else ""
    default = "required" if field.is_required() else "" if unset else f"`{json.dumps(field.default)}`"
    return f"| `{key}` | {default} | {field.description}{choices} |"


def attributes():
    for simulator in (FleetSimulator, AggregatorSimulator, FeederSimulator, OperatorSimulator):
        yield f"\n## {simulator.__name__.removesuffix('Simulator')}"
        yield "\n| model | role | name | meaning |\n| --- | --- | --- | --- |"
        for name, model in simulator.MODELS.items():
            for role, entries in (("parameter", model.params), ("input", model.inputs), ("output", model.outputs)):
                yield from (f"| `{name}` | {role} | `{key}` | {meaning} |" for key, meaning in entries.items())


def pages():
    for name, lines in (("scenario.md", scenario_keys()), ("simulators.md", attributes())):
        path = FOLDER / name
        yield path, "\n".join([path.read_text(encoding="utf-8").partition(MARK)[0] + MARK, *lines, ""])
    yield FOLDER / SCHEMA_FILE, schema_text()


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, encoding="utf-8")
