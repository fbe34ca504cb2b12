"""`flexagg scenarios`, `init`, `schema` and `fleet`: files to start from."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path

import flexagg
from flexagg.cli.command import Commands, Reply, add_command, add_horizon, add_out, paragraph
from flexagg.results.safe_writing import check_file
from flexagg.scenario.bundled import Bundled, Kind, bundled, bundled_named, bundled_paths

_HEADINGS: dict[Kind, str] = {
    "scenario": "Scenarios, for 'flexagg run NAME':",
    "study": "Studies, for 'flexagg study NAME --out DIR':",
    "world": "Python worlds, to copy and run with Python:",
}


def register(commands: Commands) -> None:
    add_command(commands, "scenarios", "list the bundled scenarios, studies and worlds", "flexagg scenarios", _list)
    _register_init(commands)
    add_command(commands, "schema", "print the scenario's JSON Schema, for editors", "flexagg schema", _schema)
    _register_fleet(commands)


def _register_init(commands: Commands) -> None:
    parser = add_command(commands, "init", "write a scenario to edit", "flexagg init my-depot --from depot", _init)
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(), metavar="DIR", help="where to write it (default: here)"
    )
    parser.add_argument(
        "--from",
        dest="source",
        metavar="NAME",
        help="a name that 'flexagg scenarios' lists (default: the default scenario, with comments on its keys)",
    )


def _register_fleet(commands: Commands) -> None:
    parser = add_command(
        commands, "fleet", "generate a made-up fleet", "flexagg fleet --size 200 --out fleet.csv", _fleet
    )
    parser.add_argument("--size", type=int, required=True, metavar="N", help="how many vehicles")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="the random seed (default: 0)")
    parser.add_argument(
        "--preset",
        choices=("residential", "workplace", "depot", "public"),
        default="residential",
        help="the kind of fleet (default: residential)",
    )
    parser.add_argument(
        "--v2g-share", type=float, default=0, metavar="SHARE", help="the share that may discharge (default: 0)"
    )
    add_horizon(parser, "2025-01-15 12:00")
    parser.add_argument(
        "--timezone", metavar="ZONE", help="the local time zone (default: the start's offset, or Europe/Berlin)"
    )
    add_out(parser, "FLEET.csv", "where to write the fleet")


def _list(arguments: argparse.Namespace) -> Reply:
    everything = bundled()
    parts = []
    for kind, heading in _HEADINGS.items():
        of_kind = [each for each in everything if each.kind == kind]
        width = max(len(each.name) for each in of_kind)
        lines = [paragraph(f"  {each.name:{width}}  {each.summary}", indent=" " * (width + 4)) for each in of_kind]
        parts.append("\n".join([heading, *lines]))
    parts.append("'flexagg init DIR --from NAME' writes a copy to edit.")
    rows = [{"name": each.name, "kind": each.kind, "summary": each.summary} for each in everything]
    return Reply("\n\n".join(parts), {"scenarios": rows})


def _schema(arguments: argparse.Namespace) -> Reply:
    from flexagg.scenario.json_schema import scenario_schema, schema_text

    return Reply(schema_text().rstrip(), scenario_schema())


def _init(arguments: argparse.Namespace) -> Reply:
    from flexagg.scenario.starter import write_starter

    folder: Path = arguments.folder
    source = bundled_named(arguments.source or "default")
    path, *others = write_starter(source, folder)
    beside = f", and beside it {', '.join(other.name for other in others)}" if others else ""
    lines = [f"Wrote {path}{beside}.", f"Edit it, then: {_how_to_run(source, path)}"]
    if arguments.source is None and folder.name in {each.name for each in bundled()} - {source.name}:
        lines.append(f"This is the default scenario. For the bundled '{folder.name}', add --from {folder.name}.")
    return Reply("\n".join(lines), {source.kind: path})


def _how_to_run(source: Bundled, path: Path) -> str:
    """The command for a copy. It gives each folder's copy a result folder of its own."""
    folder = path.parent
    if source.kind == "world":
        return shlex.join(["python", path.as_posix()])
    if source.kind == "study":
        name = source.name if folder.name in ("", "..") else folder.name
        return shlex.join(["flexagg", "study", path.as_posix(), "--out", f"results/{name}"])
    if not folder.name:
        return shlex.join(["flexagg", "run", path.as_posix()])
    # A bundled name goes before a folder that is called the same.
    prefix = "./" if folder.as_posix() in bundled_paths("scenario") else ""
    return shlex.join(["flexagg", "run", prefix + folder.as_posix()])


def _fleet(arguments: argparse.Namespace) -> Reply:
    from flexagg.results.csv_and_json import save_csv

    check_file(arguments.out)
    time = {"start": arguments.start, "hours": arguments.hours, "timezone": arguments.timezone}
    horizon = flexagg.load_scenario({"time": time}).time.horizon
    fleet = flexagg.generate_fleet(
        arguments.size, horizon, seed=arguments.seed, preset=arguments.preset, v2g_share=arguments.v2g_share
    )
    save_csv(fleet.to_frame(horizon.timezone), arguments.out)
    text = f"Wrote {len(fleet):,} made-up stays, from {horizon.start.isoformat()} on, to {arguments.out}."
    return Reply(text, {"vehicles": len(fleet), "start": horizon.start.isoformat(), "file": arguments.out})
