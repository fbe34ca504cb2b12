"""Make a net ready for `runpp_3ph`, or refuse what that would get wrong."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from flexagg.base.errors import InputError
from flexagg.base.notes import Note
from flexagg.grid.nets.zero_sequence import complete_zero_sequence
from flexagg.grid.tables import FACTS_TABLES, listed, numbers, row_labels

# runpp_3ph fails on some of these, and leaves out the others without a word.
_BALANCED_ONLY = ("gen", "trafo3w", "impedance", "ward", "xward", "motor", "dcline", *FACTS_TABLES)
_VECTOR_GROUPS = {"dyn": "Dyn", "ynyn": "YNyn", "yzn": "Yzn"}
_DEGREES_PER_HOUR = 30


def prepare_by_phase(net: Any, typical: bool) -> list[Note]:
    for element in _BALANCED_ONLY:
        if used := row_labels(net, element, net[element].in_service):
            raise InputError(f"grid.three_phase cannot model {used[0]}. Remove it, or use the balanced mode.")
        net[element] = net[element].iloc[:0]
    if net.user_pf_options.get("tdpf"):
        raise InputError("grid.three_phase cannot model the net's option tdpf. Remove it, or use the balanced mode.")
    net.switch = net.switch[net.switch.et != "t3"]
    # A line that ends at a bus out of service makes every result of runpp_3ph NaN.
    dead = net.bus.index[~net.bus.in_service]
    net.line.loc[net.line.from_bus.isin(dead) | net.line.to_bus.isin(dead), "in_service"] = False
    return [*_plain_vector_groups(net), *complete_zero_sequence(net, typical)]


def _plain_vector_groups(net: Any) -> Iterator[Note]:
    """runpp_3ph takes a group without its clock number, and the phase shift from `shift_degree`."""
    table = net.trafo
    stated = table.reindex(columns=["vector_group"])["vector_group"].astype("string").fillna("").str.strip()
    is_stated = ~stated.isin(["", "nan", "None"])
    groups = stated.str.replace(r"[\d\s]", "", regex=True).str.lower().map(_VECTOR_GROUPS)
    if (is_unknown := table.in_service & is_stated & groups.isna()).any():
        raise InputError(
            f"grid.three_phase cannot model the vector group '{stated[is_unknown].iloc[0]}' of "
            f"{row_labels(net, 'trafo', is_unknown)[0]}. It takes {', '.join(_VECTOR_GROUPS.values())}, which give "
            "the low-voltage side a neutral. Correct it, or use the balanced mode."
        )
    table["vector_group"] = groups.astype(object)
    clock_degrees = numbers(stated.str.extract(r"(?P<clock>\d+)$"), "clock") * _DEGREES_PER_HOUR
    differs = table.in_service & (np.round(clock_degrees - numbers(table, "shift_degree")) % 360 > 0)
    if differs.any():
        yield Note(
            f"The vector group's clock number differs from shift_degree, which counts: "
            f"{listed(row_labels(net, 'trafo', differs))}.",
            warning=True,
        )
