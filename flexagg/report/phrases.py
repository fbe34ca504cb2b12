"""Small pieces of English."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flexagg.results.details import RefereeDetails

NO_VEHICLES = "no vehicles"
"""What tables and legends call the feeder with its base load alone."""


def listed(items: Iterable[str]) -> str:
    """One item or more, as in "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """A count with its noun. Unless it is given, the plural ends in "s"."""
    if count == 1:
        return f"1 {singular}"
    return f"{count:,} {plural or singular + 's'}"


def capitalised(text: str) -> str:
    """The text with a capital first letter. Unlike `str.capitalize`, it leaves "kW" and users' names as they are."""
    return text[:1].upper() + text[1:]


def with_unit(title: str, unit: str) -> str:
    return f"{title} ({unit})" if unit else title


def money(amount: float, currency: str) -> str:
    return f"{amount:,.2f} {currency}".strip()


def solver_of(check: RefereeDetails) -> str:
    """The faster engine, as a reader would call it."""
    return "flexagg's own solver" if check["engine"].endswith("-iteration") else check["engine"]


def largest_difference(check: RefereeDetails) -> str:
    """How far pandapower was from the faster engine."""
    return f"at most {check['voltage_pu']:.0e} pu and {check['loading_points']:.0e} points of loading"
