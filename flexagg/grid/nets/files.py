"""Grid files are data. pandapower imports and calls what a file names, so the names are checked first."""

from __future__ import annotations

import json
import re
import zipfile
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from flexagg.base.errors import InputError
from flexagg.base.extras import import_extra

MAX_BYTES = 500_000_000
_TABLES = r"(pandas(\.core\.(frame|series))?|geopandas(\.geodataframe)?):(DataFrame|Series|GeoDataFrame)"
_NET = r"pandapower(\.auxiliary|\.network)?:pandapowerNet"
_VALUES = (
    r"numpy:(array|ndarray|bool_?|(u?int|float)\d*)|builtins:(tuple|set|frozenset|complex)"
    r"|pandas(\.core\.indexes\.\w+)?:(Range|Int64)?Index|shapely(\.geometry\.\w+)?:(Point|LineString|Polygon)"
)
# Controllers and their curves take no part in a plain power flow, so they are dropped unread.
_DROPPED = r"pandapower\.(control|timeseries|protection)(\.\w+)*:\w+"


def read_net(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"The grid file {path} does not exist.")
    with path.open("rb") as file:
        head = file.read(2)
    if path.suffix.lower() in (".p", ".pkl", ".pickle") or head[:1] == b"\x80":
        raise InputError(f"{path} is a pickle, which can run any code. Save the net with pandapower.to_json.")
    try:
        _check_size(path, zipped=head == b"PK")
        net = _from_excel(path) if head == b"PK" else _from_json(path)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a pandapower net in JSON or Excel: {error}") from error
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"{path} holds no pandapower net. Save one with pandapower.to_json.")
    return net


def _check_size(path: Path, zipped: bool) -> None:
    size = path.stat().st_size
    if zipped:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
    if size > MAX_BYTES:
        raise InputError(f"{path} holds over {MAX_BYTES // 10**6} MB, the limit for a grid file.")


def _from_json(path: Path) -> Any:
    return pp.from_json_string(json.dumps(_vetted(json.loads(path.read_bytes()), path)), convert=True)


def _from_excel(path: Path) -> Any:
    import_extra("openpyxl", "excel", "Reading Excel")
    for sheet in pd.read_excel(path, sheet_name=None, header=None, dtype=object, engine="openpyxl").values():
        for cell in sheet.to_numpy().ravel():
            if _vetted(cell, path) is not cell:
                raise InputError(f"{path} holds controllers or objects. Save the net with pandapower.to_json.")
    return pp.from_excel(str(path))


def _vetted(value: Any, path: Path) -> Any:
    """The value less its controllers, and the very same object if it has none."""
    if isinstance(value, str):
        # A key can only be spelt outright or with escapes.
        if "_module" not in value and "_class" not in value and "\\u" not in value:
            return value
        try:
            inner = json.loads(value)
        except ValueError:
            if value.lstrip().startswith(("{", "[")):
                raise InputError(f"{path} holds a text that looks like an object but is not valid JSON.") from None
            return value
        return value if (vetted := _vetted(inner, path)) is inner else json.dumps(vetted)
    if isinstance(value, list):
        items = [_vetted(item, path) for item in value]
        return value if all(new is old for new, old in zip(items, value, strict=True)) else items
    if not isinstance(value, dict):
        return value
    if "_module" in value or "_class" in value:
        name, content = f"{value.get('_module')}:{value.get('_class')}", value.get("_object")
        if re.fullmatch(_DROPPED, name):
            return None
        if not re.fullmatch(f"{_TABLES}|{_NET}|{_VALUES}", name):
            raise InputError(f"{path} names '{name}', which is no part of a grid's data. It was not loaded.")
        if re.fullmatch(f"{_TABLES}|{_NET}", name) and isinstance(content, str):
            try:
                json.loads(content)
            except ValueError:
                raise InputError(f"{path} has a table that points to another file. It was not loaded.") from None
    entries = {key: _vetted(item, path) for key, item in value.items()}
    return value if all(entries[key] is item for key, item in value.items()) else entries
