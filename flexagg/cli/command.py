"""What the commands share. Nothing heavy is imported before a command runs, so that --help is quick."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from flexagg.base.notes import announce
from flexagg.base.option_spelling import FLAGS, options_spelt_as
from flexagg.scenario.bundled import bundled_paths

if TYPE_CHECKING:
    from flexagg.base.file_settings import Reading
    from flexagg.fleet.vehicles import Fleet
    from flexagg.report.outline import Outline

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
_PARAGRAPH_WIDTH = 100


class Reply(NamedTuple):
    """A command's answer: in words, as data for --json, and whether the exit status is 1."""

    text: str
    data: Mapping[str, object]
    failed: bool = False


def reply_on_folder(
    folder: Path, in_words: Callable[[], str], data: Mapping[str, object], *, failed: bool, report: bool = True
) -> Reply:
    """The answer of a command that has written a result. It fails too if a `report` was asked for and is missing."""
    from flexagg.report.html_page import PAGE

    if not report:
        return Reply(f"{in_words()}\n\nTables: {folder}", data, failed)
    if not (folder / PAGE).exists():
        # The words are the report's own, and may have the same fault.
        print_error(f"{folder} has the result's tables, but no report.")
        return Reply(f"Tables: {folder}", data, failed=True)
    return Reply(f"{in_words()}\n\nReport: {folder / PAGE}", data, failed)


def add_command(
    commands: Commands, name: str, summary: str, example: str, act: Callable[[argparse.Namespace], Reply]
) -> argparse.ArgumentParser:
    """Add a command that `act` carries out. Returns its parser, for the command's own arguments."""
    parser = commands.add_parser(
        name,
        help=summary,
        description=summary[0].upper() + summary[1:] + ".",
        epilog=f"example:\n  {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--json", action="store_true", help="print the answer as JSON")
    parser.set_defaults(act=act)
    return parser


def summary_of(parser: argparse.ArgumentParser) -> str:
    """A command's line in the list of commands: the first of its description, as a phrase."""
    sentence = (parser.description or "").partition("\n")[0]
    return sentence[:1].lower() + sentence[1:].removesuffix(".")


def add_scenario(parser: argparse.ArgumentParser, default: str) -> None:
    names = ", ".join(bundled_paths("scenario"))
    explained = f"a TOML file, a folder with a scenario.toml, or one of {names} (default: {default})"
    parser.add_argument("scenario", nargs="?", default=default, metavar="SCENARIO", help=explained)
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change a scenario key; may be repeated"
    )


def add_fleet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fleet", type=Path, metavar="FLEET.csv", help="a fleet file, or a log of charging sessions")


def add_out(parser: argparse.ArgumentParser, what: str, explained: str, required: bool = True) -> None:
    parser.add_argument("--out", type=Path, required=required, metavar=what, help=explained)


def add_no_report(parser: argparse.ArgumentParser) -> None:
    explained = "write only the tables, which is quicker; 'flexagg report DIR' draws the report later"
    parser.add_argument("--no-report", action="store_true", help=explained)


def add_workers(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="local processes (default: one per core if the dask extra is installed, else 1)",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask cluster")


def add_horizon(parser: argparse.ArgumentParser, start: str | None = None) -> None:
    """Add --start and --hours. Without a default `start`, that flag is required."""
    explained = "the horizon's start, in ISO 8601"
    if start:
        explained += f" (default: {start})"
    parser.add_argument("--start", default=start, required=start is None, metavar="TIME", help=explained)
    parser.add_argument("--hours", type=float, default=24, help="its length (default: 24)")


def add_reading(parser: argparse.ArgumentParser, series: bool = False, sessions: bool = False) -> None:
    """Add the flags that say how to read a file, with those for a `series` of prices and for a log of `sessions`."""
    parser.set_defaults(act=options_spelt_as(FLAGS)(parser.get_default("act")))
    group = parser.add_argument_group("how to read a file", "Needed only where flexagg stops and asks for one.")
    if series:
        group.add_argument("--series", metavar="NAME", help="which node, zone or currency of the prices to take")
    group.add_argument("--timezone", metavar="ZONE", help="the zone of times without an offset: Europe/Berlin, UTC+1")
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="OURS=THEIRS",
        help="the file's column for one of ours: energy=Menge, time=Date+Hour; may be repeated",
    )
    group.add_argument("--unit", help="the unit of the values: EUR/MWh, 'EUR ct/kWh', Wh, kW")
    group.add_argument("--stamps", choices=("start", "end"), help="whether a time starts or ends its interval")
    group.add_argument("--period-minutes", type=int, metavar="N", help="the length of an interval or numbered period")
    group.add_argument("--file-date", metavar="DATE", help="the date of a file that gives only hours")
    group.add_argument("--sheet", metavar="NAME", help="which sheet, file in a zip archive or JSON list; '*' for all")
    group.add_argument("--cumulative", choices=("true", "false"), help="whether energies are a meter's running total")
    group.add_argument("--date-order", choices=("dmy", "mdy"), help="whether 03/04/2025 has its day or month first")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--encoding", help="the text's code page, such as cp1250")
    if sessions:
        _add_session_reading(parser)


def _add_session_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("logs of charging sessions")
    group.add_argument("--duration-unit", metavar="UNIT", help="of durations that are bare numbers: s, min, h, 15min")
    group.add_argument(
        "--default-power-kw", type=float, default=7.4, metavar="KW", help="for sessions that state none (default: 7.4)"
    )
    group.add_argument(
        "--max-session-kw", type=float, metavar="KW", help="set aside sessions with more power (default: 400)"
    )
    group.add_argument(
        "--max-session-kwh", type=float, metavar="KWH", help="set aside sessions with more energy (default: 300)"
    )
    group.add_argument(
        "--max-session-hours", type=float, metavar="HOURS", help="set aside sessions with a longer stay (default: 336)"
    )


def reading_keys(arguments: argparse.Namespace, schema: type[Reading]) -> dict[str, Any]:
    """The keys of `schema` that were given as flags."""
    flags = vars(arguments)
    keys = {name: flags[name] for name in schema.model_fields if flags.get(name) is not None}
    keys["columns"] = {}
    for pair in arguments.column:
        ours, _, theirs = pair.partition("=")
        keys["columns"][ours] = theirs
    return keys


def split_reading_keys(arguments: argparse.Namespace, *columns: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """For a command that reads a series and a fleet: the keys of the series, with these columns, and the fleet's."""
    from flexagg.base.file_settings import Reading
    from flexagg.readers.sessions.reading import SessionReading

    series_keys = reading_keys(arguments, Reading)
    fleet_keys = reading_keys(arguments, SessionReading)
    given = fleet_keys["columns"]
    series_keys["columns"] = {ours: given[ours] for ours in columns if ours in given}
    fleet_keys["columns"] = {ours: given[ours] for ours in given if ours not in columns}
    return series_keys, fleet_keys


def read_fleet_beside(path: Path, keys: dict[str, Any]) -> Fleet:
    """Read a fleet with flags that also serve another file or the horizon, so that the file's own word stands."""
    from flexagg.base.settings import settings_from
    from flexagg.readers.sessions.reading import SessionReading, read_vehicles

    loaded = read_vehicles(path, settings_from(SessionReading, keys), shared=True)
    announce(loaded.notes)
    return loaded.fleet


def paragraph(text: str, indent: str = "") -> str:
    """The text wrapped for a terminal, with `indent` before each line but the first."""
    return fill(text, _PARAGRAPH_WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def outline_in_words(outline: Outline) -> str:
    """The top of a report for a terminal, but for its warnings and errors, which were printed as they came."""
    parts = []
    for table, key in outline.tables:
        parts += [str(table), paragraph(key)]
    parts.append(paragraph(f"{outline.headline} {outline.lead}"))
    remarks = [paragraph(caveat, indent="  ") for caveat in outline.caveats]
    parts.append("\n".join([*remarks, paragraph(outline.basis)]).rstrip())
    return "\n\n".join(part for part in parts if part)


def print_error(error: Exception | str) -> None:
    print(f"error: {error}", file=sys.stderr)


def shows_progress() -> bool:
    return sys.stderr.isatty()
