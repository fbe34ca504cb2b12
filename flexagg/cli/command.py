"""What the commands share. Nothing heavy is imported before a command runs, so that --help is quick."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

if TYPE_CHECKING:
    Commands: TypeAlias = argparse._SubParsersAction[argparse.ArgumentParser]


class Reply(NamedTuple):
    """A command's answer: in words, as data for --json, and its exit status."""

    text: str
    data: dict[str, Any]
    status: int = 0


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


def add_scenario_arguments(parser: argparse.ArgumentParser, default: str = "default") -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        default=default,
        metavar="SCENARIO",
        help=f"a TOML file, or the name of a bundled scenario (default: {default})",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a scenario key, such as fleet.size=200; the value is TOML, or else plain text",
    )


def shows_progress() -> bool:
    return sys.stderr.isatty()
