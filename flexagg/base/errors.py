"""What flexagg raises, split by who must act."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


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


def suggest(word: str, known: Iterable[str]) -> str:
    """' Did you mean ...?' with the nearest known word, or nothing."""
    nearest = difflib.get_close_matches(word, list(known), n=1, cutoff=0.5)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""
