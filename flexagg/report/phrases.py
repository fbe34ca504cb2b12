"""Small pieces of English."""

from __future__ import annotations

from collections.abc import Iterable


def listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: int, singular: str, plural: str | None = None) -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def with_unit(title: str, unit: str) -> str:
    return f"{title} ({unit})" if unit else title


def money(amount: float, currency: str) -> str:
    return f"{amount:,.2f} {currency}".strip()
