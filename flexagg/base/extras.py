"""Optional dependencies."""

from __future__ import annotations

import importlib
from types import ModuleType

from flexagg.base.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra ({error}). In flexagg's folder, run: pip install \".[{extra}]\""
        ) from error
