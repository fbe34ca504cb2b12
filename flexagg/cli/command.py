"""What the commands share. Nothing heavy is imported before a command runs, so that --help is quick."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from textwrap import fill
from typing import Any, NamedTuple, TypeAlias

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


class Reply(NamedTuple):
    """A command's answer: in words, as data for --json, and whether the exit status is 1."""

    text: str
    data: dict[str, Any]
    failed: bool = False


def add_command(
    commands: Commands, name: str, summary: str, example: str, act: Callable[[argparse.Namespace], Reply]
) -> argparse.ArgumentParser:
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


def add_scenario(parser: argparse.ArgumentParser, default: str) -> None:
    explained = f"a TOML file, or default, small, paper or three-phase (default: {default})"
    parser.add_argument("scenario", nargs="?", default=default, metavar="SCENARIO", help=explained)
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change a scenario key; may be repeated"
    )


def add_fleet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fleet", type=Path, metavar="FLEET.csv", help="a fleet file, or a log of charging sessions")


def add_out(parser: argparse.ArgumentParser, what: str, explained: str, required: bool = True) -> None:
    parser.add_argument("--out", type=Path, required=required, metavar=what, help=explained)


def add_horizon(parser: argparse.ArgumentParser, start: str | None = None) -> None:
    explained = f"the horizon's start, in ISO 8601{f' (default: {start})' if start else ''}"
    parser.add_argument("--start", default=start, required=start is None, metavar="TIME", help=explained)
    parser.add_argument("--hours", type=float, default=24, help="its length (default: 24)")


def add_reading(parser: argparse.ArgumentParser, series: bool = False) -> None:
    group = parser.add_argument_group("where a file leaves it open")
    if series:
        group.add_argument("--series", metavar="NAME", help="the node, zone or currency of the prices")
    group.add_argument("--timezone", metavar="ZONE", help="the zone of times without an offset")
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="OURS=THEIRS",
        help="say which of the file's columns is one of ours",
    )
    group.add_argument("--unit", help="such as EUR/MWh, ct/kWh, Wh or kW")
    group.add_argument("--date-order", choices=("dmy", "mdy"), help="how to read 03/04/2025")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
    group.add_argument("--encoding", help="a code page, such as cp1250")


def reading_keys(arguments: argparse.Namespace) -> dict[str, Any]:
    keys = {name: getattr(arguments, name) for name in ("timezone", "unit", "date_order", "decimal", "encoding")}
    return keys | {"columns": dict(pair.partition("=")[::2] for pair in arguments.column)}


def split_reading_keys(arguments: argparse.Namespace, *columns: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """For a command that reads two files: the keys of the one with these columns, and those of the other."""
    keys = reading_keys(arguments)
    own = {name: keys["columns"].pop(name) for name in columns if name in keys["columns"]}
    return keys | {"columns": own}, keys


def paragraph(text: str, indent: str = "") -> str:
    return fill(text, 100, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def shows_progress() -> bool:
    return sys.stderr.isatty()
