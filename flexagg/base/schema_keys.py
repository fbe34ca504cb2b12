"""The keys of a schema: listed, and explained when they are wrong."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from flexagg.base.errors import suggest


def table_of(field: FieldInfo) -> type[BaseModel] | None:
    """The schema of the table, or of the list of tables, that a key holds."""
    pending: list[Any] = [field.annotation]
    while pending:
        kind = pending.pop()
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            return kind
        pending += get_args(kind)
    return None


def dotted_keys(schema: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    for name, field in schema.model_fields.items():
        yield prefix + name, field
        if table := table_of(field):
            yield from dotted_keys(table, f"{prefix}{name}.")


def explain(error: ValidationError, schema: type[BaseModel]) -> str:
    """One sentence on the first wrong key."""
    known = [key for key, _ in dotted_keys(schema)]
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    names = [part for part in fault["loc"] if isinstance(part, str)]
    key = ".".join(names)
    if fault["type"] == "extra_forbidden":
        return f"Unknown key '{key}'.{_nearest(key, known)}"
    # pydantic appends the names of a union's members to the key.
    while names and ".".join(names) not in known:
        names.pop()
    key, complaint = ".".join(names), fault["msg"].removeprefix("Value error, ").rstrip(".")
    if fault["type"] == "value_error":
        return f"{key}: {complaint}." if key else f"{complaint}."
    if fault["type"] == "model_type":
        complaint = "Input should be a table of keys"
    complaint = complaint.replace("Input should", "must").replace("a valid tuple", "a list")
    return f"{key} = {fault['input']!r}: {complaint}."


def _nearest(key: str, known: list[str]) -> str:
    table, _, name = key.rpartition(".")
    siblings = {k.rpartition(".")[2]: k for k in known if k.rpartition(".")[0] == table}
    if elsewhere := [k for k in known if k.rpartition(".")[2] == name]:
        return suggest(key, elsewhere) or f" Did you mean '{elsewhere[0]}'?"
    if hint := suggest(name, siblings):
        return hint.replace("'", f"'{table}.", 1) if table else hint
    return f" The keys there are: {', '.join(siblings)}."
