"""`flexagg run` and `flexagg report`."""

from __future__ import annotations

import argparse
from pathlib import Path

import flexagg
from flexagg.base.notes import Note, announce
from flexagg.cli.command import (
    Commands,
    Reply,
    add_command,
    add_no_report,
    add_out,
    add_scenario,
    outline_in_words,
    paragraph,
    print_error,
    reply_on_folder,
    shows_progress,
)
from flexagg.scenario.bundled import bundled_paths


def register(commands: Commands) -> None:
    _register_run(commands)
    _register_report(commands)


def _register_run(commands: Commands) -> None:
    parser = add_command(
        commands,
        "run",
        "simulate a scenario's day or days under each strategy, and write a report",
        "flexagg run small --set fleet.size=150 --out results/mine",
        _run,
    )
    add_scenario(parser, "default")
    add_out(
        parser, "DIR", "the result folder (default: results/NAME, after the scenario's file or folder)", required=False
    )
    add_no_report(parser)
    parser.add_argument(
        "--fail-on-violation",
        action="store_true",
        help="exit 1 if, under any strategy, the feeder fails or a vehicle is short",
    )
    parser.add_argument(
        "--details", action="store_true", help="also print each strategy in words, and the report's further tables"
    )


def _register_report(commands: Commands) -> None:
    parser = add_command(
        commands, "report", "write the report of a stored run or study again", "flexagg report results/small", _report
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of a run or a study")


def _run(arguments: argparse.Namespace) -> Reply:
    from flexagg.report.run.verdict import passes
    from flexagg.scenario.file import parse_assignments

    announce(_notes_on_a_hidden_folder(arguments.scenario))
    out = arguments.out or Path("results") / _name_of(arguments.scenario)
    report = not arguments.no_report
    overrides = parse_assignments(arguments.set)
    result = flexagg.run(arguments.scenario, overrides, out=out, progress=shows_progress(), report=report)
    for failure in result.failures.values():
        print_error(failure)
    all_pass = all(passes(figures) for figures in result.details["strategies"].values())
    failed = bool(result.failures) or (arguments.fail_on_violation and not all_pass)
    in_words = _in_detail if arguments.details else _in_short
    return reply_on_folder(out, lambda: in_words(result), result.details, failed=failed, report=report)


def _name_of(scenario: str) -> str:
    """A file's name without its suffix, or a folder's whole name, as in "charger-3.7"."""
    path = Path(scenario)
    # "." and ".." have their names only once they are resolved.
    return path.resolve().name if path.is_dir() else path.stem


def _notes_on_a_hidden_folder(name: str) -> list[Note]:
    """A warning if a bundled name stands in the way of a copy that `flexagg init` may have written."""
    folder = Path(name)
    is_a_copy = (folder / "scenario.toml").is_file() and not (folder / "summary.json").exists()
    if not (is_a_copy and name in bundled_paths("scenario")):
        return []
    text = f"This is the bundled scenario '{name}', and not {name}/scenario.toml. For that one, give ./{name}."
    return [Note(text, warning=True, kind="bundled-name-hides-a-folder")]


def _in_short(result: flexagg.Result) -> str:
    """The table, the verdict and all that qualifies it, for one screen."""
    from flexagg.report.outline import outline_of

    outline = outline_of(result)
    return outline_in_words(outline._replace(basis=f"{outline.basis} --details prints more."))


def _in_detail(result: flexagg.Result) -> str:
    """The top of the report, for a terminal."""
    from flexagg.report.run import summary_tables, verdict
    from flexagg.report.run.breakdowns import breakdowns

    parts = [str(summary_tables.comparison(result)), paragraph(f"{verdict.headline(result)} {verdict.lead(result)}")]
    for name in result.strategies:
        parts.append(paragraph(f"{name}: {verdict.verdict(result, name)}", indent="  "))
    for breakdown in breakdowns(result):
        parts.append(f"{breakdown.title}\n{breakdown.table}")
    published = summary_tables.beside_published(result)
    if published is not None:
        parts.append(str(published))
        parts.append(paragraph(result.details["scenario"]["published"]["remark"]))
    parts.append(paragraph(verdict.basis(result)))
    return "\n\n".join(parts)


def _report(arguments: argparse.Namespace) -> Reply:
    path = flexagg.write_report(arguments.folder)
    return Reply(f"Report: {path}", {"report": path})
