"""The keys that name input files, and those that say how to read them."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from flexagg.base.settings import Settings


def file_stamps(paths: Iterable[Path]) -> tuple[object, ...]:
    """A cache key that changes whenever one of the files does."""
    return tuple(
        (path, path.stat().st_size, path.stat().st_ctime_ns, path.stat().st_mtime_ns)
        for path in paths
        if path.is_file()
    )


def _from_scenario_folder(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return (folder / path.expanduser()).absolute()


InputPath = Annotated[Path, AfterValidator(_from_scenario_folder)]


class Reading(Settings):
    """What a table file may leave open."""

    timezone: str | None = Field(default=None, description="The zone of the file's times that have no offset.")
    columns: dict[str, str] = Field(
        default={}, description='Our column names with the file\'s, such as `{ time = "Day+Hour" }`.'
    )
    unit: str | None = Field(default=None, description="Where the file states none: `EUR/MWh`, `ct/kWh`, `Wh`, `kW`.")
    date_order: Literal["dmy", "mdy"] | None = Field(default=None, description="How to read 03/04/2025.")
    decimal: Literal[".", ","] | None = Field(default=None, description="How to read 1,234 and 1.234.")
    encoding: str | None = Field(default=None, description="A code page other than Western European: `cp1250`.")


class FileSettings(Reading):
    file: tuple[InputPath, ...] = Field(default=(), description="A table file, a pattern with `*`, or a list of them.")

    @field_validator("file", mode="before")
    @classmethod
    def _as_list(cls, file: object) -> object:
        return [file] if isinstance(file, str | Path) else file

    @field_validator("file")
    @classmethod
    def _expanded(cls, paths: tuple[Path, ...]) -> tuple[Path, ...]:
        matches = (sorted(path.parent.glob(path.name)) if "*" in path.name else [] for path in paths)
        return tuple(found for path, match in zip(paths, matches, strict=True) for found in match or [path])


def option(name: str, value: str) -> str:
    """How a message names one of the keys of `Reading`, for the command and for a scenario."""
    return f"--{name.replace('_', '-')} {value} (in a scenario: {name}, in the table that names the file)"
