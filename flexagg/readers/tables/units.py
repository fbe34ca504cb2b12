"""Units of energy and power, from cells, headers and options."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from flexagg.base.arrays import Floats
from flexagg.base.file_settings import option
from flexagg.readers.tables.header_words import ENERGY, METER, POWER, TIME, vocabulary, words
from flexagg.readers.tables.numbers import not_a_number, quantities
from flexagg.readers.tables.table import Table

Measure = Literal["wh", "w", "var", "varh"]

KILOS = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
# In flexagg's own files, a column's name is the definition of its unit.
OWN_COLUMNS = vocabulary("price_per_mwh max_power_kw energy_min_kwh energy_max_kwh power_kw p_kw q_kvar")
_UNIT = re.compile(r"([kmg]?)(wh|w|varh|var)")
_HARMLESS = (
    ENERGY | POWER | METER | TIME
    | vocabulary("in en i of ac dc el net gross total sum max peak mean avg average active reactive import export")
    | vocabulary("delivered charged consumed used per / half hh min minutes")
)  # fmt: skip


class Unit(NamedTuple):
    measure: Measure
    kilos: float

    def __str__(self) -> str:
        prefix = {1e-3: "", 1.0: "k", 1e3: "M", 1e6: "G"}[self.kilos]
        return prefix + self.measure.replace("w", "W")


def unit_in(text: str) -> Unit | None:
    """The unit of energy or power that a text names. One in brackets comes first, and EUR/MWh is none."""
    for part in (*brackets(text), text):
        spelt = re.sub(r"\b([kmg]?w)h (?:/|per) h\b", r"\1", " ".join(words(part)))
        spelt = re.sub(r"(?:/|\bper) [kmg]?wh?\b", "", re.sub(r"\b([km]) (wh?|var)\b", r"\1\2", spelt))
        if found := [match for word in spelt.split() if (match := _UNIT.fullmatch(word))]:
            best = max(found, key=lambda match: len(match[0]))
            measures: dict[str, Measure] = {"wh": "wh", "w": "w", "var": "var", "varh": "varh"}
            return Unit(measures[best[2]], KILOS[best[1]])
    return None


def brackets(text: str) -> list[str]:
    return re.findall(r"[(\[]([^()\[\]]*)[)\]]", text)


def strange_word(unit_text: str) -> str | None:
    """A word beside a unit that might change its meaning, as in '0.1 kWh' or 'kWh/100 km'."""
    spelt = re.sub(r"\b\d+ (?=min)", "", " ".join(words(unit_text)))
    known = _HARMLESS | {"h", "k", "m"}
    return next((word for word in spelt.split() if word not in known and not _UNIT.fullmatch(word)), None)


def amounts(
    table: Table, column: str, measures: Sequence[Measure], *, usual: str = "", required: bool = False
) -> tuple[Floats, Unit]:
    """A column in kWh, kW, kvar or kvarh, and the unit that it was in. `usual` holds where nothing states one."""
    found = quantities(table, column, required=required)
    units: list[Unit] = []
    for at, text in enumerate(found.units):
        unit = unit_in(text) if text else column_unit(table, column, measures, usual)
        if unit is None or strange_word(text) or unit.measure not in measures or (units and unit[0] != units[0][0]):
            raise not_a_number(table, column, int(np.argmax(found.unit_of == at)))
        if text and (asked := unit_in(table.reading.unit or "")) and asked.measure in measures and asked != unit:
            table.note(f"cells of '{column}' are read in their own unit, {unit}, and not in {asked}.", warning=True)
        units.append(unit)
    return found.values * np.array([unit.kilos for unit in units])[found.unit_of], units[0]


def column_unit(table: Table, column: str, measures: Sequence[Measure], usual: str = "") -> Unit:
    described, example = table.described(column), " or ".join(str(Unit(measure, 1.0)) for measure in measures)
    stated, asked = unit_in(described), _asked_unit(table, measures)
    strange = next(filter(None, (strange_word(part) for part in brackets(described) if unit_in(part))), None)
    if strange and not asked:
        complaint = f"'{strange}' in the unit is not understood. If the values are in {stated}, say so with"
        raise table.fault(f"{complaint} {option('unit', str(stated))}.", column=column)
    if asked and stated and asked != stated:
        # Of two files that share the option, a unit of energy is meant for the log of sessions.
        is_meant_for_another = table.shared and "w" in measures
        stands = stated.measure in measures and (is_meant_for_another or column in OWN_COLUMNS)
        used, other = (stated, asked) if stands else (asked, stated)
        by = "its header" if stands else "the option `unit`"
        table.note(f"'{column}' is read in {used}, as {by} says, and not in {other}.", warning=True)
        return used
    if stated and stated.measure not in measures:
        raise table.fault(
            f"it is in {stated}, where {example} is needed. Name another column with --column, or, if the header "
            f"is wrong, give {option('unit', str(Unit(measures[0], 1.0)))}.",
            column=column,
        )
    if (unit := asked or stated or _unit_elsewhere(table, measures, usual)) is None:
        raise table.fault(
            f"no unit is stated. Add it to the header, or give {option('unit', 'UNIT')}, such as {example}.",
            column=column,
        )
    return unit


def _unit_elsewhere(table: Table, measures: Sequence[Measure], usual: str) -> Unit | None:
    """The unit that a column of units or the title names, if that is one, or else the usual one."""
    unit_columns = [name for name in table.columns if name.casefold() in ("unit", "units", "uom", "einheit")]
    for texts in [list(table.cells[name].unique()) for name in unit_columns] + [table.title, [usual]]:
        if units := {unit for text in texts if (unit := unit_in(text)) and unit.measure in measures}:
            return units.pop() if len(units) == 1 else None
    return None


def _asked_unit(table: Table, measures: Sequence[Measure]) -> Unit | None:
    if (text := table.reading.unit) is None:
        return None
    unit = unit_in(text)
    if (unit is None or strange_word(text)) and not table.shared:
        raise table.fault(f"the unit '{text}' is not understood. Give one such as kWh, Wh, kW or MW.")
    return unit if unit and unit.measure in measures else None
