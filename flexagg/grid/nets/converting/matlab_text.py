"""Read a MATPOWER case's text: its tables, and the arithmetic with which many cases rescale their units.

This is a small calculator, and nothing is executed. A statement that it does not know is refused, never skipped.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from flexagg.base.arrays import Floats, Ints
from flexagg.base.errors import InputError
from flexagg.grid.nets.converting.source import read_text

_BUS_TYPES = ["PQ", "PV", "REF", "NONE"]
_BUS = ["BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BUS_AREA", "VM", "VA", "BASE_KV", "ZONE", "VMAX", "VMIN"]
_BRANCH = ["F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "RATE_B", "RATE_C", "TAP", "SHIFT", "BR_STATUS"]
_GEN = ["GEN_BUS", "PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "GEN_STATUS", "PMAX", "PMIN"]
_RETURNED_BY = {"idx_bus": _BUS_TYPES + _BUS, "idx_brch": _BRANCH, "idx_gen": _GEN}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf} | {
    name: number for names in (_BUS_TYPES, _BUS, _BRANCH, _GEN) for number, name in enumerate(names, 1)
}
_FUNCTIONS = {"sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}

# After a name or a closing bracket, an apostrophe transposes and opens no string.
_STRING = r"""(?<![\w)\]}.])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_LEXEME = re.compile(
    rf"(?P<comment>^[ \t]*%\{{[ \t]*$(?s:.*?)(?:^[ \t]*%\}}[ \t]*$|\Z)|[%#].*|\.\.\..*\n)|{_STRING}"
    r"|(?P<opening>[(\[{])|(?P<closing>[)\]}])|(?P<separator>[;,\n])",
    re.MULTILINE,
)
_TOKEN = re.compile(r"\[[^\[\]]*\]|(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z]\w*(?:\.\w+)*|\.[*/^]|\S")


def read_case_text(path: Path) -> dict[str, Any]:
    """The case's fields: numbers as 2-D arrays, and texts as lists."""
    variables: dict[str, Any] = {name: np.full((1, 1), float(value)) for name, value in _CONSTANTS.items()}
    prefix = "mpc."
    for position, (line, statement) in enumerate(_statements(read_text(path))):
        if position == 0 and (header := re.match(r"function\s+(?:\[?\s*(\w+)\s*\]?\s*=|\[)", statement)):
            # Version 1 of the format returns each table by itself.
            prefix = f"{header[1]}." if header[1] else ""
            continue
        if statement in ("return", "end", "endfunction"):
            break
        try:
            _apply(statement, variables)
        except (ValueError, LookupError, RecursionError) as error:
            raise InputError(
                f"{path}, line {line}: '{' '.join(statement[:60].split())}' cannot be read without running MATLAB "
                f"({error}). In MATLAB or Octave, savecase('plain.m', loadcase('{path.name}')) writes plain tables."
            ) from error
    fields = {name: value for name, value in variables.items() if name.startswith(prefix) and name not in _CONSTANTS}
    return {name.removeprefix(prefix): value for name, value in fields.items()}


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line on which it starts."""
    text += "\n"
    parts: list[str] = []
    depth, start, copied, line = 0, 0, 0, 1
    for found in _LEXEME.finditer(text):
        depth += (found.lastgroup == "opening") - (found.lastgroup == "closing")
        ends = found.lastgroup == "separator" and depth == 0
        if ends or found.lastgroup == "comment":
            parts.append(text[copied : found.start()])
            copied = found.end()
        if ends:
            if statement := " ".join(parts).strip():
                yield line, statement
            line += text.count("\n", start, copied)
            parts, start = [], copied
    if depth:
        yield line, " ".join([*parts, text[copied:]])


def _apply(statement: str, variables: dict[str, Any]) -> None:
    if statement == "define_constants":
        return
    target, _, value = (part.strip() for part in statement.partition("="))
    if value in _RETURNED_BY:
        if any(ours != theirs for ours, theirs in zip(_RETURNED_BY[value], re.findall(r"\w+|~", target), strict=False)):
            raise ValueError("the columns do not have their usual names")
        return
    if not value or not (assigned := re.fullmatch(r"([A-Za-z][\w.]*)\s*(\(.*\))?", target, re.DOTALL)):
        raise ValueError("it is no assignment")
    name, subscript = assigned.groups()
    if subscript:
        table, numbers = _numbers(name, variables).copy(), _Expression(value, variables).value()
        cells = _Expression(subscript, variables).cells(table)
        if numbers.size > 1 and numbers.shape != table[cells].shape:
            raise ValueError("the two sides differ in size")
        table[cells] = numbers
        variables[name] = table
    elif re.fullmatch(rf"{_STRING}|\{{.*\}}", value, re.DOTALL):
        variables[name] = [text[1:-1].replace("''", "'") for text in re.findall(_STRING, value)]
    else:
        variables[name] = _Expression(value, variables).value()


def _numbers(name: str, variables: dict[str, Any]) -> Floats:
    if not isinstance(value := variables.get(name), np.ndarray):
        raise ValueError(f"'{name}' is not understood here")
    return value


class _Expression:
    """Arithmetic on numbers and on rows and columns of tables, with MATLAB's order of operations."""

    def __init__(self, text: str, variables: dict[str, Any]) -> None:
        self.tokens: list[str] = ["", *reversed(_TOKEN.findall(text))]
        self.variables = variables

    def value(self) -> Floats:
        result = self._sum()
        self._expect("")
        return result

    def cells(self, table: Floats) -> tuple[Ints, ...]:
        """The cells that '(rows, columns)' names."""
        self._expect("(")
        rows = self._positions(table.shape[0])
        self._expect(",")
        columns = self._positions(table.shape[1])
        self._expect(")")
        return np.ix_(rows, columns)

    def _positions(self, size: int) -> Ints:
        if self._take(":"):
            return np.arange(size)
        self.variables = self.variables | {"end": np.full((1, 1), float(size))}
        numbers = self._sum().ravel()
        if self._take(":"):
            first, last = np.clip([numbers.item(), self._sum().item()], 0, size + 1)
            numbers = np.arange(first, last + 1)
        if len(numbers) > size or not np.isin(numbers, np.arange(1, size + 1)).all():
            raise ValueError("it reaches outside the table")
        return numbers.astype(np.int64) - 1

    def _sum(self) -> Floats:
        return self._chain(self._product, self._product, "+", "-")

    def _product(self) -> Floats:
        return self._chain(self._signed_power, self._signed_power, "*", "/", ".*", "./")

    def _signed_power(self) -> Floats:
        return self._sign() * self._chain(self._operand, lambda: self._sign() * self._operand(), "^", ".^")

    def _sign(self) -> int:
        return -1 if self._take("-", "+") == "-" else 1

    def _chain(self, first: Callable[[], Floats], following: Callable[[], Floats], *operators: str) -> Floats:
        left = first()
        while operator := self._take(*operators):
            right = following()
            scalar = left.size == 1, right.size == 1
            needs_scalars = {"*": any(scalar), "/": scalar[1], "^": all(scalar)}
            if not needs_scalars.get(operator, any(scalar) or left.shape == right.shape):
                raise ValueError(f"'{operator}' does not work cell by cell here")
            left = _OPERATIONS[operator[-1]](left, right)
        return left

    def _operand(self) -> Floats:
        if self._take("("):
            inner = self._sum()
            self._expect(")")
            return inner
        token = self.tokens.pop()
        if token.startswith("["):
            return self._table(token)
        if re.match(r"\.?\d", token):
            return np.full((1, 1), float(token))
        if token in _FUNCTIONS and token not in self.variables and self.tokens[-1] == "(":
            return np.asarray(_FUNCTIONS[token](self._operand()))
        value = _numbers(token, self.variables)
        return value[self.cells(value)] if self.tokens[-1] == "(" else value

    def _table(self, text: str) -> Floats:
        if text == "[":
            raise ValueError("its brackets are nested, or not closed")
        rows = [cells for row in re.split(r"[;\n]", text[1:-1]) if (cells := row.replace(",", " ").split())]
        if len({len(row) for row in rows}) > 1:
            raise ValueError("its rows differ in length")
        return np.array([[self._cell(cell) for cell in row] for row in rows], float, ndmin=2)

    def _cell(self, text: str) -> float:
        try:
            return float(text)
        except ValueError:
            return float(_Expression(text, self.variables).value().item())

    def _take(self, *wanted: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in wanted else ""

    def _expect(self, wanted: str) -> None:
        if (token := self.tokens.pop()) != wanted:
            raise ValueError(f"'{token[:20]}' is not understood here")
