"""Find the energy and power in a fleet file or a session log, by the words of their headers and by what they hold."""

from __future__ import annotations

from flexagg.fleet.table import OPTIONAL_COLUMNS
from flexagg.readers.sessions.time_columns import DURATION
from flexagg.readers.tables.header_words import (
    BOOKKEEPING,
    END,
    ENERGY,
    METER,
    PLUG_IN,
    PLUG_OUT,
    POWER,
    PRICE,
    START,
    TIME,
    Side,
    plain,
    says,
    side_in,
    vocabulary,
    words,
)
from flexagg.readers.tables.loading import TableSpec, given_headers
from flexagg.readers.tables.price_units import price_unit_in
from flexagg.readers.tables.table import Table
from flexagg.readers.tables.units import Measure, measure_in

_ENERGIES = ("energy", "totalenergy", "energydelivered", "chargedenergy", "consumption")
# These say "energy" only together with a unit.
_VAGUE_ENERGIES = ("total", "el", "")
# The usual names of our columns, the likeliest first.
NAMES = {
    "ev_id": ("ev_id", "sessionid", "transactionid", "chargingevent", "objectid", "id"),
    "vehicle": ("vehicle",),
    "group": ("group",),
    "energy": (
        *(name + unit for name in _ENERGIES for unit in ("kwh", "wh", "mwh", "")),
        *(name + unit for name in _VAGUE_ENERGIES for unit in ("kwh", "wh", "mwh")),
        "kwhdelivered",
        "kwhtotal",
    ),
    "max_power_kw": tuple(name + unit for name in ("maxpower", "chargerpower", "power") for unit in ("kw", "w", "")),
    "energy_min_kwh": ("energy_min_kwh", "energyminwh", "energyminmwh", "energymin"),
    "energy_max_kwh": ("energy_max_kwh", "energymaxwh", "energymaxmwh", "energymax"),
    "max_discharge_kw": tuple(f"maxdischarge{word}{unit}" for word in ("", "power") for unit in ("kw", "w", "")),
    "battery_kwh": ("battery_kwh", "batterywh", "batterycapacitykwh", "batterysizekwh"),
    "arrival_kwh": ("arrival_kwh", "arrivalwh"),
    "reserve_kwh": ("reserve_kwh", "reservewh"),
    "charger": ("chargeboxid", "chargerid", "chargepointid", "cpid", "evseid", "stationid", "stationname", "charger",
                "chargepoint", "station", "meterid"),
    **{name: (name,) for name in OPTIONAL_COLUMNS},
}  # fmt: skip
_NOT_THE_ENERGY = PRICE | BOOKKEEPING | vocabulary(
    "cost costs fee battery capacity soc savings solar green limit min max mean average avg id %"
)  # fmt: skip
_PREPOSITIONS = vocabulary("from von fra fran van to until till bis til tot")
_RATED = vocabulary("max maximum peak rated rating nominal charger station")


def energy_columns(table: Table) -> list[str]:
    """The columns that could hold a session's energy: by a usual name, or else by their unit, or else by a word."""
    if given := table.find("energy"):
        return [given]
    for usual in NAMES["energy"]:
        named = [name for name in table.columns if plain(name) == usual and not _is_money(name)]
        if named:
            return named

    numeric = [name for name in table.holding("number") if _could_be_energy(name)]
    measures = {name: _measure_of(table, name) for name in numeric}
    in_energy_units = [name for name in numeric if measures[name] == "wh"]
    called_energy = [name for name in numeric if measures[name] is None and says(name, ENERGY)]
    found = in_energy_units or called_energy
    return [name for name in found if not says(name, METER)] or found


def _could_be_energy(name: str) -> bool:
    return not says(name, _NOT_THE_ENERGY) and not _is_money(name) and _reading_side(name) is None


def _measure_of(table: Table, column: str) -> Measure | None:
    """What the unit in a column's header measures, or else the unit in one of its cells."""
    texts = table.sample(column)
    example = texts[0] if texts else ""
    return measure_in(table.full_header(column)) or measure_in(example)


def _is_money(name: str) -> bool:
    unit = price_unit_in(name)
    return unit.coin is not None and not unit.unknown_word


def _reading_side(name: str) -> Side | None:
    """Whether an amount is that at a session's start or end. In 'Energy from grid' it is neither."""
    return side_in(name) if says(name, METER, (START | END) - _PREPOSITIONS) else None


def meter_column(table: Table, side: Side) -> str | None:
    """The column of the meter's reading when a session starts or ends, if there is exactly one."""
    ours = "meter_start" if side == "start" else "meter_stop"
    if given := table.find(ours):
        return given
    found = [name for name in table.holding("number", "epoch") if _names_meter_reading(name, side)]
    return found[0] if len(found) == 1 else None


def _names_meter_reading(name: str, side: Side) -> bool:
    if _reading_side(name) != side or says(name, _NOT_THE_ENERGY, TIME):
        return False
    return says(name, METER, ENERGY, vocabulary("value")) or measure_in(name) == "wh"


def max_power_column(table: Table) -> str | None:
    """The column of the sessions' highest power: by a usual name, or as the only one that names a rating."""
    if usual := table.find("max_power_kw", NAMES["max_power_kw"], kinds=("number", "empty")):
        return usual
    powers = [name for name in table.holding("number") if measure_in(table.full_header(name)) == "w"]
    rated = [name for name in powers if _names_rated_power(name)]
    if len(rated) == 1 and "discharge" not in words(rated[0]):
        return rated[0]
    return None


def _names_rated_power(name: str) -> bool:
    """Whether a header with a unit of power is like 'Peak power (kW)', or has just two words, like 'Max kW'."""
    return says(name, _RATED) and (says(name, POWER) or len(words(name)) == 2)


def _could_be_sessions(table: Table) -> bool:
    given = {plain(name) for name in given_headers(table.reading)}
    if not given.issubset(map(plain, table.columns)):
        return False
    times = [name for name in table.holding("stamp", "date", "epoch", "clock") if not says(name, BOOKKEEPING)]
    has_duration = any(says(name, DURATION) for name in table.columns)
    has_stay = len(times) >= (1 if has_duration else 2)
    has_energy = any(says(name, ENERGY, METER, vocabulary("kwh wh value")) for name in table.holding("number"))
    return has_stay and (has_energy or bool(given))


SESSION_TABLE = TableSpec(
    our_columns=("arrival", "departure", "duration", "meter_start", "meter_stop", "timezone", *NAMES),
    usual_headers=[name for names in NAMES.values() for name in names] + [*PLUG_IN, *PLUG_OUT],
    fits=_could_be_sessions,
)
