"""`flexagg run` and `flexagg report`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from textwrap import fill

import flexagg
from flexagg.cli.command import Commands, Reply, add_command, add_out, add_scenario, shows_progress


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "run",
        "play a scenario's day under each strategy",
        "flexagg run small --set fleet.size=150 --out results/mine",
        _run,
    )
    add_scenario(parser, "default")
    add_out(parser, "DIR", required=False)
    parser.add_argument(
        "--fail-on-violation",
        action="store_true",
        help="exit 1 if, under any strategy, the feeder fails or a car is short",
    )
    parser = add_command(commands, "report", "make a result's report again", "flexagg report results/small", _report)
    parser.add_argument("folder", type=Path, metavar="DIR")


def _run(arguments: argparse.Namespace) -> Reply:
    from flexagg.cosim.scenario_file import load_scenario, parse_assignments
    from flexagg.report import words

    scenario = load_scenario(arguments.scenario, parse_assignments(arguments.set))
    out = arguments.out or Path("results") / Path(arguments.scenario).absolute().stem
    result = flexagg.run(scenario, out=out, progress=shows_progress())
    for failure in result.failures.values():
        print(f"error: {failure}", file=sys.stderr)
    parts = [words.comparison(result).to_string(index=False), fill(words.headline(result), 100)]
    parts += [fill(f"{name}: {words.verdict(result, name)}", 100, subsequent_indent="  ") for name in result.strategies]
    if (published := words.beside_published(result)) is not None:
        parts += [published.to_string(index=False), fill(result.details["published"]["remark"], 100)]
    made_up = "" if scenario.prices.file or scenario.prices.tariff else " The prices are made up."
    parts += [fill(words.bound(result) + made_up, 100), f"Report: {out / 'report.html'}"]
    violated = any(f["vehicles_short"] or not words.holds(f) for f in result.details["strategies"].values())
    return Reply(
        "\n\n".join(parts), result.details, bool(result.failures) or (arguments.fail_on_violation and violated)
    )


def _report(arguments: argparse.Namespace) -> Reply:
    path = flexagg.write_report(arguments.folder)
    return Reply(f"Report: {path}", {"report": path})
