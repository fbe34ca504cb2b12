"""Plan an EV fleet as a virtual battery, play the day out in mosaik, check it on a feeder.

The names in `__all__`, here and in `flexagg.simulators`, are public. Every module below is private.
"""

from pathlib import Path

import lazy_loader

from flexagg.base.version import __version__ as __version__

# In a checkout, `simulators` and `scenarios` lie beside this package instead of inside it.
if not (Path(__file__).parent / "scenarios").is_dir():
    __path__.append(str(Path(__file__).parents[1]))

# __init__.pyi lists the names. Each is imported on first use, so that the command starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
