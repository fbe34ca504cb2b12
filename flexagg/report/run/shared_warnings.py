"""A run's warnings for a reader: what several strategies are warned of is said once."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from flexagg.base.notes import Note
from flexagg.report.phrases import listed
from flexagg.results.details import notes_from
from flexagg.results.run_result import Result

_NUMBER = re.compile(r"\d[\d,.]*")


def warnings_of(result: Result) -> list[Note]:
    """The warnings at the top of a report. Its list of assumptions has each strategy's own."""
    return said_once(notes_from(result.details["notes"]), result.strategies)


def said_once(notes: Iterable[Note], strategies: Collection[str]) -> list[Note]:
    """The warnings among the notes, with one in place of those that differ only in their strategy and their figures.

    One kind of warning can name different causes, so the words must be the same too.
    """
    alike: dict[object, list[Note]] = defaultdict(list)
    for position, note in enumerate(note for note in notes if note.warning):
        subject, text = _subject_and_text(note)
        key = _NUMBER.sub("", text) if subject in strategies else position
        alike[key].append(note)
    return [note for group in alike.values() for note in _joined(group)]


def _joined(notes: Sequence[Note]) -> Sequence[Note]:
    """The worst of the notes, with all of their strategies before it."""
    text_by_name = dict(_subject_and_text(note) for note in notes)
    if len(notes) == 1 or len(text_by_name) < len(notes):
        # A strategy with two such notes has them for two things, such as two lines.
        return notes
    worst = max(notes, key=lambda note: note.size)
    worst_name, text = _subject_and_text(worst)
    names = listed(text_by_name)
    if len(set(text_by_name.values())) > 1:
        names += f" (the figures are for {worst_name})"
    return [worst._replace(text=f"{names}: {text}")]


def _subject_and_text(note: Note) -> tuple[str, str]:
    """What `Note.about` has joined."""
    subject, _, text = note.text.partition(": ")
    return subject, text
