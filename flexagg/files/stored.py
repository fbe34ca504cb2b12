"""Our own JSON files, opened with their format_version checked."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from flexagg.errors import InputError


def read_versioned(path: Path, version: int) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    found = data.get("format_version") if isinstance(data, dict) else None
    if found != version:
        mend = "Upgrade flexagg." if isinstance(found, int) and found > version else "Is it the right file?"
        raise InputError(f"{path} has format_version {found}, and this flexagg reads {version}. {mend}")
    return dict(data)
