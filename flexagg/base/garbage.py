"""The pace of garbage collection in a process that is flexagg's own: a command, or a simulator."""

import atexit
import gc
import sys
from importlib import import_module

_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000
_is_own_process = False


def collect_garbage_seldom() -> None:
    """The libraries' many objects live to the end. Searching them for cycles would take a tenth of a run."""
    global _is_own_process
    _is_own_process = True
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    gc.freeze()
    atexit.register(gc.freeze)


def import_for_good(library: str) -> None:
    """Import a large library, and never search its objects for cycles. In a user's own program, this does nothing."""
    if not _is_own_process or library in sys.modules:
        return
    gc.disable()
    try:
        import_module(library)
        gc.freeze()
    finally:
        gc.enable()
