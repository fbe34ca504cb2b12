"""What flexagg tells the user about work that goes on."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import NamedTuple

from flexagg.base.errors import FlexaggWarning


class Note(NamedTuple):
    """A sentence for the user: how an input was read, or what was assumed."""

    text: str
    warning: bool = False
    topic: str = ""
    """The heading under which a report lists it."""


def announce(notes: Iterable[Note]) -> None:
    """Issue the notes that are warnings. Entry points call this once; inner code only returns notes."""
    for note in notes:
        if note.warning:
            warnings.warn(note.text, FlexaggWarning, stacklevel=3)
