import ast
import io
import json
import re
import runpy
import shlex
import tomllib
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest
from shown_output import agrees, refreshed

import flexagg
import flexagg.gym
import flexagg.simulators
from flexagg.base.schema_keys import dotted_keys
from flexagg.cli import build_parser, main

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))}
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(?P<body>.*?)^```', re.MULTILINE | re.DOTALL)
# In a `console` block: a command with its continued lines, and the output up to the next one.
COMMAND = re.compile(r"^(?P<command>\$ (?:.*\\\n)*.*\n)(?P<body>(?:(?!\$ ).*\n)*)", re.MULTILINE)
WARNINGS_PAGE = PAGES[ROOT / "docs/reference/warnings.md"]
WARNING_ROW = re.compile(r'^\| "(.+?)"<br>`(.+?)` \|', re.MULTILINE)


def arguments(text):
    lines = text.replace("\\\n", "").splitlines()
    return [shlex.split(line.removeprefix("$ "))[1:] for line in lines if line.startswith(("flexagg ", "$ flexagg "))]


def printed_by_commands(text):
    """Run a block's `flexagg` commands. Their warnings stand where a terminal shows them."""
    output = io.StringIO()
    with redirect_stdout(output), redirect_stderr(output):
        statuses = {main(line) for line in arguments(text)}
    assert statuses == {0}, output.getvalue()
    return output.getvalue()


def printed_by_python(text):
    Path("example.py").write_text(text, encoding="utf-8")
    with redirect_stdout(io.StringIO()) as output:
        runpy.run_path("example.py")
    return output.getvalue()


def played(page, with_slow_blocks):
    """Take a page's blocks in order. Yields the match of each output that it shows, and what was really printed.

    A block with a title is a file for later ones. Those of `sh` are slow, and are only parsed unless asked for.
    """
    slow_commands = None
    printed = None
    for block in BLOCK.finditer(page):
        language, title, text = block.groups()
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "toml":
            assert flexagg.load_scenario(tomllib.loads(text)) != flexagg.Scenario()
        elif language == "python":
            slow_commands = None
            printed = printed_by_python(text)
        elif language == "console":
            slow_commands = None
            for command in COMMAND.finditer(page, *block.span(3)):
                printed = printed_by_commands(command["command"])
                yield command, printed
        elif language == "sh":
            assert all(build_parser().parse_args(line).act for line in arguments(text))
            slow_commands = text
            printed = None
        elif language == "output":
            assert slow_commands or printed, f"Nothing has printed this:\n{text}"
            if with_slow_blocks and printed is None:
                printed = printed_by_commands(slow_commands)
            if printed is not None:
                yield block, printed


@pytest.mark.parametrize("page", [path for path in PAGES if "```" in PAGES[path]], ids=lambda path: path.name)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, pytestconfig):
    monkeypatch.chdir(tmp_path)
    refresh = pytestconfig.getoption("--refresh-manual")
    text = PAGES[page]
    outputs = [(match, printed) for match, printed in played(text, with_slow_blocks=refresh) if match["body"]]
    if refresh:
        # From the end, so that the earlier matches keep their places.
        for match, printed in reversed(outputs):
            text = text[: match.start("body")] + refreshed(match["body"], printed) + text[match.end("body") :]
        page.write_text(text, encoding="utf-8")
        return
    for match, printed in outputs:
        shown = match["body"]
        advice = f"To show this, run: pytest tests/test_docs.py --refresh-manual -k {page.name}"
        assert agrees(shown, printed), f"Shown:\n{shown}\nPrinted:\n{refreshed(shown, printed)}\n{advice}"


SHOWN = "warning: Hot. ...\n  cost  short\napp  1,000.0  0\n"


@pytest.mark.parametrize(
    ("printed", "is_agreed"),
    [
        pytest.param("warning: Hot. Cool it.\n cost short\napp 999.9 0\nDone.\n", True, id="within the tolerance"),
        pytest.param("warning: Hot. Cool it.\n cost short\napp 970.0 0\n", False, id="another figure"),
        pytest.param("warning: Hot. Cool it.\n cost short\napp 1,000.0 1\n", False, id="another count"),
        pytest.param("warning: Warm. Cool it.\n cost short\napp 1,000.0 0\n", False, id="another word"),
        pytest.param("warning: Hot.\n cost short\nexact 9.0 0\napp 1,000.0 0\n", False, id="another row"),
    ],
)
def test_drift_is_told_from_round_off(printed, is_agreed):
    assert agrees(SHOWN, printed) == is_agreed


def test_a_refresh_keeps_to_the_part_that_was_shown():
    printed = "Reading.\nwarning: Hot. Cool it.\n  cost  short\napp    970.0  2\nDone.\n"
    assert refreshed(SHOWN, printed) == "warning: Hot. ...\n  cost  short\napp    970.0  2\n"


def test_the_references_are_in_step_with_the_code():
    for path, text in runpy.run_path(str(ROOT / "docs/reference.py"))["pages"]():
        # Releases of pydantic differ in whether they write a bound as 0 or as 0.0.
        content_of = json.loads if path.suffix == ".json" else str
        assert content_of(path.read_text(encoding="utf-8")) == content_of(text), "Run python docs/reference.py."


def test_links_lead_to_files_and_headings():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / file).resolve() if file else page
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, "").lower(), re.MULTILINE)
            anchors = {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}
            assert target.exists(), (page.name, file, anchor)
            assert anchor in {"", *anchors}, (page.name, file, anchor)


def test_the_home_page_lists_every_page_once():
    home = ROOT / "docs/index.md"
    listed = [home.parent / file for file in re.findall(r"^- \[.+?\]\((.+?)\)", PAGES[home], re.MULTILINE)]
    assert sorted(listed) == sorted(PAGES.keys() - {home, ROOT / "README.md"})


def test_the_api_page_lists_every_public_name_once():
    listed = re.findall(r"^- `(.+)`$", PAGES[ROOT / "docs/reference/api.md"], re.MULTILINE)
    public = [
        f"{module.__name__}.{name}"
        for module in (flexagg, flexagg.simulators, flexagg.gym)
        for name in module.__all__
        if callable(getattr(module, name))
    ]
    assert sorted(listed) == sorted(public)


def test_the_install_page_names_every_extra():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["optional-dependencies"]
    page = PAGES[ROOT / "docs/start/install.md"]
    assert [name for name, packages in extras.items() if packages and f"`{name}`" not in page] == []


def strings_in(source):
    constants = (node.value for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant))
    return [value for value in constants if isinstance(value, str)]


def test_each_listed_warning_is_worded_as_in_the_module_that_has_its_kind():
    sources = [path.read_text(encoding="utf-8") for path in ROOT.glob("flexagg/**/*.py")]
    rows = WARNING_ROW.findall(WARNINGS_PAGE)
    assert len(rows) == WARNINGS_PAGE.count("<br>")
    for words, kind in rows:
        texts = [text for source in sources if f'"{kind}"' in source for text in strings_in(source)]
        assert any(words in text for text in texts), kind


def test_the_advice_on_warnings_names_keys_that_exist():
    named = set(re.findall(r"`([a-z_]+\.[a-z_.]+)`", WARNINGS_PAGE))
    assert named
    assert named <= dict(dotted_keys(flexagg.Scenario)).keys()


def test_the_readme_shows_what_its_example_gives():
    rows = re.findall(r"^\| `(.+?)` \| .+ \| (\d+) \| (\d+) \| (\d+) \|$", PAGES[ROOT / "README.md"], re.MULTILINE)
    shown = {name: [int(cell) for cell in cells] for name, *cells in rows}
    summary = flexagg.run("small", {"fleet.size": 250}).summary
    figures = summary[["cost", "unserved_kwh", "violation_steps"]].round()
    assert shown == {name: row.tolist() for name, row in figures.iterrows()}
