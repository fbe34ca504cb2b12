"""The warnings of a study's many runs, one for each kind."""

from __future__ import annotations

import re
from collections import defaultdict

from flexagg.base.notes import Note
from flexagg.study.jobs import Row

_NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?")


def kind_of(text: str) -> str:
    """Warnings that differ only in their numbers are of one kind."""
    return _NUMBER.sub("#", text)


def _size(text: str) -> float:
    """A warning states its size first."""
    found = _NUMBER.search(text)
    return float(found[0].replace(",", "")) if found else 0.0


def gathered_warnings(runs: list[tuple[Row, Row]]) -> dict[str, Note]:
    """From each run's labels and row: for each kind, the worst warning, with how many runs had one."""
    kinds: dict[str, list[tuple[Note, Row]]] = defaultdict(list)
    for labels, row in runs:
        for text, topic in row.get("warnings", ()):
            kinds[kind_of(text)].append((Note(text, True, topic), labels))
    gathered = {}
    for kind, found in kinds.items():
        worst, labels = max(found, key=lambda each: _size(each[0].text))
        if len(found) < len(runs) or any(note != worst for note, _ in found):
            case = ", ".join(f"{key} = {value}" for key, value in labels.items())
            worst = worst._replace(text=f"In {len(found):,} of {len(runs):,} runs, at worst with {case}: {worst.text}")
        gathered[kind] = worst
    return gathered
