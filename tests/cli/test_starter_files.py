import json
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import pytest

import flexagg
from flexagg.cli import build_parser, main
from flexagg.scenario.bundled import bundled, bundled_paths
from flexagg.scenario.file import as_keys
from flexagg.study.study_file import read_study

FOLDER = Path(__file__).parents[2] / "scenarios"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_list_has_each_file_with_its_first_sentence(capsys):
    assert main(["scenarios", "--json"]) == 0
    rows = {row["name"]: row for row in json.loads(capsys.readouterr().out)["scenarios"]}
    assert set(rows) == {path.stem for ending in ("toml", "py") for path in FOLDER.glob(f"[a-z]*.{ending}")}
    assert all(row["summary"].endswith((".", "?")) for row in rows.values())
    assert rows["small"]["summary"].endswith("with one transformer, at made-up prices.")
    assert [rows[name]["kind"] for name in ("v2g", "operator-study", "with_csv_and_pv")] == [
        "scenario",
        "study",
        "world",
    ]


@pytest.mark.parametrize("name", bundled_paths("scenario"))
def test_a_copy_is_the_bundled_scenario_with_its_files(name):
    assert main(["init", "mine", "--from", name]) == 0
    copy = as_keys(flexagg.load_scenario("mine/scenario.toml"), relocate=Path.read_text)
    assert copy == as_keys(flexagg.load_scenario(name), relocate=Path.read_text)


def test_without_a_name_it_is_the_default_with_its_schema_beside_it(capsys):
    assert main(["init", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"scenario": "scenario.toml"}
    directive, _, text = Path("scenario.toml").read_text(encoding="utf-8").partition("\n")
    assert text == (FOLDER / "default.toml").read_text(encoding="utf-8")
    schema = json.loads(Path(directive.removeprefix("#:schema ")).read_bytes())
    jsonschema.validate(tomllib.loads(text), schema)
    assert main(["schema"]) == 0
    assert json.loads(capsys.readouterr().out) == schema


@pytest.mark.parametrize("name", ["coincidence", "coincidence-study"])
def test_a_study_is_copied_and_found_by_either_name(name):
    assert main(["init", "--from", name]) == 0
    assert read_study("study.toml") == read_study(name)


def test_a_world_keeps_its_name(capsys):
    assert main(["init", "--from", "with_csv_and_pv"]) == 0
    assert "python with_csv_and_pv.py" in capsys.readouterr().out
    assert Path("with_csv_and_pv.py").read_bytes() == (FOLDER / "with_csv_and_pv.py").read_bytes()


@pytest.mark.parametrize("name", ["scenario.toml", "scenario.schema.json"])
def test_nothing_is_written_if_a_file_is_in_the_way(name, capsys):
    Path(name).write_text("mine")
    assert main(["init"]) == 2
    assert f"{name} exists already" in capsys.readouterr().err
    assert {path.name: path.read_text() for path in Path().iterdir()} == {name: "mine"}


def test_an_untouched_copy_stays_but_its_schema_serves_the_next():
    assert main(["init"]) == 0
    assert main(["init", "--from", "small"]) == 2
    Path("scenario.toml").rename("first.toml")
    assert main(["init", "--from", "small"]) == 0


def test_a_name_in_the_wrong_place_or_spelling_gets_a_hint(capsys):
    assert main(["init", "--from", "depo"]) == 2
    assert "Did you mean 'depot'?" in capsys.readouterr().err
    assert main(["init", "depot"]) == 0
    assert "add --from depot" in capsys.readouterr().out


def test_the_help_lists_each_command_once_under_its_job():
    parser = build_parser()
    sections = [section.splitlines() for section in parser.format_help().split("\n\n")[2:-2]]
    by_job = {heading: [line.split()[0] for line in lines] for heading, *lines in sections}
    listed = [name for names in by_job.values() for name in names]
    assert sorted(listed) == sorted(parser._subparsers._group_actions[0].choices)
    assert "hosting-capacity" in by_job["plan the grid:"]


def test_the_list_and_the_help_load_no_heavy_library():
    code = "import sys, flexagg.cli; flexagg.cli.main(['scenarios']); print({'numpy', 'pydantic'} & set(sys.modules))"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert all(each.name in printed for each in bundled())
    assert printed.endswith("set()\n")


def test_the_suggested_command_can_be_pasted_whatever_the_folder_is_called(tmp_path, capsys):
    folder = tmp_path / "my depot"
    main(["init", str(folder), "--from", "small"])
    command = capsys.readouterr().out.partition("then: ")[2]
    assert shlex.split(command) == ["flexagg", "run", folder.as_posix()]


def test_the_suggested_commands_run_each_copy_into_a_folder_of_its_own(capsys):
    """The first folder's name has a dot, and the second is called as a bundled scenario is."""
    for size, folder in enumerate(["mine-3.7", "depot"], start=1):
        main(["init", folder, "--from", "small"])
        _, *command = shlex.split(capsys.readouterr().out.partition("then: ")[2])
        file = Path(folder, "scenario.toml")
        file.write_text(file.read_text(encoding="utf-8").replace("size = 100", f"size = {size}"), encoding="utf-8")
        main([*command, "--set=strategies=immediate", "--set=time.step_minutes=240", "--no-report"])
        assert "bundled scenario" not in capsys.readouterr().err
    assert {path.name: len(flexagg.load_result(path).fleet) for path in Path("results").iterdir()} == {
        "mine-3.7": 1,
        "depot": 2,
    }


def test_a_bundled_name_that_hides_a_copy_is_warned_of(capsys):
    main(["init", "small", "--from", "small"])
    main(["run", "small", "--set=no_such_key=1"])
    assert "For that one, give ./small." in capsys.readouterr().err
