import subprocess
import sys

import pytest

import flexagg
from flexagg.cli import main


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=folder, check=True)


def test_the_command_starts_without_heavy_libraries(tmp_path):
    code = "import sys, flexagg.cli; flexagg.cli.build_parser(); print(*sys.modules)"
    assert not {"numpy", "pandas", "pydantic", "matplotlib"} & set(python(code, tmp_path).stdout.split())


def test_the_public_names_load_without_the_slowest_libraries(tmp_path):
    """So a wrong key or file is refused before the seconds that they take."""
    code = "import sys; from flexagg import *; print(*sys.modules)"
    assert not {"pandapower", "cvxpy", "mosaik", "matplotlib"} & set(python(code, tmp_path).stdout.split())


def test_the_library_prints_nothing_and_leaves_logging_and_matplotlib_alone(tmp_path):
    code = """
import logging, matplotlib, flexagg
before = matplotlib.rcParams.copy()
[getattr(flexagg, name) for name in flexagg.__all__]
flexagg.run("small", {"time.step_minutes": 240}, strategies=["grid-aware"], out="out")
assert not logging.root.handlers and matplotlib.rcParams["svg.fonttype"] == before["svg.fonttype"]
"""
    done = python(code, tmp_path)
    assert (done.stdout, done.stderr) == ("", "")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize(
    ("module", "extra", "line"),
    [
        ("simbench", "simbench", "run --set grid.network=1-LV-rural3--0-sw"),
        ("distributed", "dask", "hosting-capacity small --workers 2 --out out"),
        ("openpyxl", "excel", "convert prices p.xlsx --out p.csv"),
        ("pyarrow.parquet", "parquet", "convert prices p.parquet --out p.csv"),
    ],
)
def test_a_missing_extra_gives_its_install_command(module, extra, line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "p.xlsx").write_bytes(b"PK\x03\x04")
    (tmp_path / "p.parquet").write_bytes(b"PAR1")
    assert main(line.split()) == 2
    assert f'pip install "mosaik-flexagg[{extra}]"' in capsys.readouterr().err


def test_the_version_is_the_commands(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"flexagg {flexagg.__version__}\n"
