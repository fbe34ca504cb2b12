"""What flexagg raises and remarks, split by who must act."""

from __future__ import annotations

import difflib
import importlib
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import NamedTuple


class FlexaggError(Exception):
    """The base of every error that flexagg raises on purpose."""


class InputError(FlexaggError, ValueError):
    """A file, key or argument is wrong; the message says where, and how to mend it. Exit status 2."""


class InfeasibleError(FlexaggError):
    """The input is sound, but asks for what the fleet or the offer cannot do. Exit status 1."""


class RunError(FlexaggError):
    """A solver, a simulator or a strategy could not finish. Exit status 1."""


class FlexaggWarning(UserWarning):
    """The work went on, but something about it needs the user's attention."""


class Note(NamedTuple):
    """A sentence for the user: how an input was read, or what was assumed."""

    text: str
    warning: bool = False


def announce(notes: Iterable[Note]) -> None:
    """Issue the notes that are warnings. Entry points call this once; inner code only returns notes."""
    for note in notes:
        if note.warning:
            warnings.warn(note.text, FlexaggWarning, stacklevel=3)


def suggest(word: str, known: Iterable[str]) -> str:
    """' Did you mean ...?' with the nearest known word, or nothing."""
    nearest = difflib.get_close_matches(word, list(known), n=1, cutoff=0.5)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra. In flexagg's folder, run: pip install \".[{extra}]\""
        ) from error
