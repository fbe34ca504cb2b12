"""Join an OpenDSS script and those that it calls into one, which builds the circuit and writes no reports."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from flexagg.base.errors import InputError
from flexagg.grid.nets.converting.source import check_size, read_text

# They write files, open windows or start programs; or they read coordinates, which the converter does not use.
_PASSED_OVER = {
    "about", "alignfile", "buscoords", "closedi", "comhelp", "comparecases", "cvrtloadshapes", "di_plot",
    "distribute", "doscmd", "dump", "estimate", "export", "exportoverloads", "exportvviolations", "fileedit",
    "formedit", "giscoords", "help", "latlongcoords", "panel", "plot", "quit", "rephase", "save", "show", "top",
    "vdiff", "visualize", "yearlycurves", "_showcontrolqueue",
}  # fmt: skip
_MAX_NESTING = 20
_MAX_LINES = 1_000_000
# pandapower's converter adds elements one at a time, which takes minutes at this size.
_MAX_ELEMENTS = 100_000
_VALUE = r"""(?:"([^"]*)"|'([^']*)'|\(([^)]*)\)|\[([^\]]*)\]|([^\s,!]+))"""
_FILE_NAME = re.compile(rf"(?:\w+\s*=\s*)?{_VALUE}")
_DATA_PATH = re.compile(rf"(?i)\bdatapath\s*=\s*{_VALUE}")


class JoinedScript:
    """`lines` are the commands, and `origins` says where each one stands in the user's files."""

    def __init__(self, master: Path, commands: list[str]) -> None:
        """`commands` are OpenDSS's, in its own order, which settles what an abbreviation means."""
        self.lines: list[str] = []
        self.origins: list[str] = []
        self._commands = [command.lower() for command in commands]
        self._folder = master.absolute().parent
        self._size_bytes = self._elements = 0
        self._include(master, 0)
        if self._elements > _MAX_ELEMENTS:
            raise InputError(f"{master} defines {self._elements:,} elements; the limit is {_MAX_ELEMENTS:,}.")
        self._add(str(master), "Set mode=snapshot")

    def _include(self, path: Path, depth: int) -> None:
        self._size_bytes += path.stat().st_size
        check_size(self._size_bytes, path)
        if depth > _MAX_NESTING:
            raise InputError(f"{path} calls itself, or scripts are nested more than {_MAX_NESTING} deep.")
        self._enter(path.absolute().parent, str(path))
        for number, line in _uncommented(path):
            origin = f"{path}, line {number}"
            command, rest = self._split(line)
            self._elements += command == "new"
            if command in ("redirect", "compile"):
                folder = self._folder
                called = self._find(rest)
                if not called.is_file():
                    raise InputError(f"{origin}: the script {called} does not exist.")
                self._include(called, depth + 1)
                if command == "redirect":
                    self._enter(folder, origin)
            elif command == "cd":
                self._enter(self._find(rest), origin)
            elif command == "set" and (data_path := _DATA_PATH.search(rest.partition("!")[0])):
                self._enter(self._find(data_path[0]), origin)
                self._add(origin, _DATA_PATH.sub("", line))
            elif command == "solve":
                self._add(origin, f"Set {rest}", "Set mode=snapshot", "Solve")
            elif command not in _PASSED_OVER:
                self._add(origin, line)

    def _split(self, line: str) -> tuple[str, str]:
        """The command's full name, which is empty for a line that sets a property, and the rest."""
        if not (found := re.match(r"(\w+)(?:$|[\s,]+(?![\s=])|(?=[\"'(\[!/]))(.*)", line)):
            return "", line
        word = found[1].lower()
        meant = (command for command in self._commands if command.startswith(word))
        return word if word in self._commands else next(meant, ""), found[2]

    def _find(self, argument: str) -> Path:
        """Most scripts are written on Windows, with backslashes and no care for upper and lower case."""
        found = _FILE_NAME.match(argument)
        name = "".join(found.groups("")) if found else ""
        path = self._folder
        for part in Path(name.replace("\\", "/")).parts:
            if (path / part).exists() or not path.is_dir():
                path /= part
            else:
                alike = (
                    other for other in path.iterdir() if other.name.lower() in (part.lower(), f"{part.lower()}.dss")
                )
                path = min(alike, default=path / part)
        return path

    def _enter(self, folder: Path, origin: str) -> None:
        # Scripts often name a folder on their author's machine, which OpenDSS would create here.
        if folder.is_dir():
            self._folder = folder
            self._add(origin, f'CD "{folder}"')

    def _add(self, origin: str, *lines: str) -> None:
        self.lines += lines
        self.origins += [origin] * len(lines)
        if len(self.lines) > _MAX_LINES:
            raise InputError(f"{origin}: the scripts exceed {_MAX_LINES:,} lines, the limit for converting.")


def _uncommented(path: Path) -> Iterator[tuple[int, str]]:
    """As in OpenDSS, a block comment starts at the start of a line, and takes the whole of its last line."""
    in_block = False
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if in_block or line.startswith("/*"):
            in_block = "*/" not in line
        elif (command := line.strip()) and not command.startswith(("!", "//")):
            yield number, command
