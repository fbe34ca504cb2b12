"""Making an empty net takes longer than reading a small one, and pandapower makes three for each file that it reads."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import cache
from typing import Any

import pandapower as pp

_MAKERS = ("pandapower.io_utils", "pandapower.convert_format")


@contextmanager
def copying_empty_nets() -> Iterator[None]:
    """Within this, pandapower's readers copy one empty net."""
    modules = [vars(sys.modules[name]) for name in _MAKERS]
    for module in modules:
        module["create_empty_network"] = _copy
    try:
        yield
    finally:
        for module in modules:
            module["create_empty_network"] = pp.create_empty_network


def _copy(*arguments: Any, **keywords: Any) -> Any:
    return pp.create_empty_network(*arguments, **keywords) if arguments or keywords else deepcopy(empty_net())


@cache
def empty_net() -> Any:
    """The one that is copied, and must not be changed."""
    return pp.create_empty_network()
