"""An aggregation's folder: offer.json, which can be handed over, and policy.npz, which should not."""

from __future__ import annotations

import hashlib
import json
import zlib
from os import PathLike
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from scipy import sparse

from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon
from flexagg.flexibility.aggregation import Aggregation
from flexagg.flexibility.battery import Battery
from flexagg.flexibility.offer import Offer
from flexagg.flexibility.policy import Policy
from flexagg.flexibility.portfolio import Portfolio, check_size
from flexagg.storage.safe_writing import whole_folder
from flexagg.storage.versions import read_versioned

# Version 2 of offer.json has batteries over spans of steps, and version 2 of policy.npz a gain that acts on each step
# alike. A file that needs neither is written as version 1, which release 0.1.0 reads too.
FORMAT_VERSION = 2
OFFER, POLICY = "offer.json", "policy.npz"
_BANDS, _RANGE = ("power_min_kw", "power_max_kw"), ("energy_min_kwh", "energy_max_kwh")
_SPARSE_PARTS = ("data", "indices", "indptr")
# What a damaged .npz raises. zipfile's RuntimeError is for a header that claims encryption or an unknown method.
DAMAGED_ARCHIVE = (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, BadZipFile, zlib.error)


def offer_to_json(offer: Offer) -> dict[str, Any]:
    compact, horizon = isinstance(offer.batteries, Portfolio), offer.horizon
    return {
        "format_version": FORMAT_VERSION if compact else 1,
        "start": horizon.start.isoformat(),
        "step_minutes": horizon.step_minutes,
        "steps": horizon.steps,
        "batteries": _over_spans(Portfolio.of(offer.batteries)) if compact else _in_full(offer),
    }


def _in_full(offer: Offer) -> list[dict[str, Any]]:
    return [{key: np.asarray(getattr(b, key), float).tolist() for key in _BANDS + _RANGE} for b in offer.batteries]


def _over_spans(batteries: Portfolio) -> list[dict[str, Any]]:
    """Each battery from its first step that is not 0 to its last. A limit that stays the same is a single number."""
    in_use = (batteries.power_min_kw != 0) | (batteries.power_max_kw != 0)
    firsts, ends = in_use.argmax(axis=1), in_use.shape[1] - in_use[:, ::-1].argmax(axis=1)
    entries = []
    for battery, first, end in zip(batteries, firsts.tolist(), ends.tolist(), strict=True):
        entry = {"first_step": first, "end_step": end}
        for key in _BANDS:
            band = getattr(battery, key)[first:end].tolist()
            entry[key] = band[0] if band.count(band[0]) == len(band) else band
        entries.append(entry | {key: getattr(battery, key) for key in _RANGE})
    return entries


def offer_from_json(data: dict[str, Any]) -> Offer:
    minutes, entries = _whole_number(data["step_minutes"], "step_minutes"), data["batteries"]
    steps = _whole_number(data["steps"], "steps") if "steps" in data else _steps_of(entries[0])
    horizon = Horizon.of(data["start"], steps * minutes / 60, minutes)
    if not all(_is_in_full(entry) for entry in entries):
        return Offer(horizon, _from_spans(entries, horizon))
    batteries = (
        Battery(b[_BANDS[0]], b[_BANDS[1]], float(b[_RANGE[0]]), float(b[_RANGE[1]]), horizon.step_hours)
        for b in entries
    )
    return Offer(horizon, tuple(batteries))


def _whole_number(value: Any, name: str) -> int:
    if float(value) % 1:
        raise InputError(f"{name} must be a whole number.")
    return int(float(value))


def _is_in_full(entry: dict[str, Any]) -> bool:
    return "first_step" not in entry and "end_step" not in entry and all(isinstance(entry[key], list) for key in _BANDS)


def _steps_of(entry: dict[str, Any]) -> int:
    if not _is_in_full(entry):
        raise KeyError("steps")
    return len(entry[_BANDS[0]])


def _from_spans(entries: list[dict[str, Any]], horizon: Horizon) -> Portfolio:
    steps = horizon.steps
    check_size(len(entries), steps)
    low, high = np.zeros((2, len(entries), steps))
    for row, entry in enumerate(entries):
        first = _whole_number(entry.get("first_step", 0), "first_step")
        end = _whole_number(entry.get("end_step", steps), "end_step")
        if not 0 <= first < end <= steps:
            raise InputError(f"Battery {row} must have 0 ≤ first_step < end_step ≤ {steps}.")
        for band, key in zip((low, high), _BANDS, strict=True):
            if isinstance(entry[key], list) and len(entry[key]) != end - first:
                raise InputError(f"The {key} of battery {row} must be one number, or {end - first} for its span.")
            band[row, first:end] = entry[key]
    least, most = (np.array([float(entry[key]) for entry in entries]) for key in _RANGE)
    return Portfolio(low, high, least, most, horizon.step_hours).checked()


def write_offer(offer: Offer, path: Path) -> None:
    """A line for each battery, which keeps a large offer small and quick to write."""
    keys = offer_to_json(offer)
    batteries = ",\n    ".join(map(json.dumps, keys.pop("batteries")))
    head = "".join(f'  "{key}": {json.dumps(value)},\n' for key, value in keys.items())
    path.write_text(f'{{\n{head}  "batteries": [\n    {batteries}\n  ]\n}}\n', encoding="utf-8")


def load_offer(path: str | PathLike[str]) -> Offer:
    """Read an offer, whether flexagg or another program wrote it.

    Parameters
    ----------
    path : str or os.PathLike
        A JSON file in the format of offer.json, or a folder that holds an offer.json.

    Returns
    -------
    Offer
        The batteries, on a horizon with the UTC offset of the file's `start`.

    Raises
    ------
    InputError
        If the file cannot be read, has an unknown `format_version`, or does not describe an offer.

    Examples
    --------
    >>> import json, pathlib
    >>> battery = {"power_min_kw": [0, 0], "power_max_kw": [10, 10], "energy_min_kwh": 5, "energy_max_kwh": 8}
    >>> keys = {"format_version": 1, "start": "2025-01-15T18:00+01:00", "step_minutes": 60, "batteries": [battery]}
    >>> _ = pathlib.Path("offer.json").write_text(json.dumps(keys))
    >>> flexagg.load_offer("offer.json").horizon.end.isoformat()
    '2025-01-15T20:00:00+01:00'
    """
    file = Path(path) / OFFER if Path(path).is_dir() else Path(path)
    data = read_versioned(file, FORMAT_VERSION)
    try:
        return offer_from_json(data)
    except KeyError as error:
        raise InputError(f"{file} lacks the key {error}.") from None
    except (ValueError, TypeError, IndexError, AttributeError, OverflowError) as error:
        raise InputError(f"{file} is not an offer: {error}") from None


def _digest(offer: Offer, policy_version: int) -> str:
    """What ties a policy to its offer: a hash of the offer's JSON in version 1, and of its numbers in version 2."""
    keys = {"format_version": 1, "start": offer.horizon.start.isoformat(), "step_minutes": offer.horizon.step_minutes}
    if policy_version == 1:
        return hashlib.sha256(json.dumps(keys | {"batteries": _in_full(offer)}).encode()).hexdigest()
    digest, batteries = hashlib.sha256(json.dumps(keys).encode()), Portfolio.of(offer.batteries)
    for key in _BANDS + _RANGE:
        # Adding 0 makes -0 the same as 0.
        digest.update(np.ascontiguousarray(getattr(batteries, key) + 0.0, "<f8").data)
    return digest.hexdigest()


def save_aggregation(aggregation: Aggregation, folder: str | PathLike[str]) -> None:
    """Write an offer and its policy into a folder, as offer.json and policy.npz.

    offer.json can be handed over. policy.npz holds the vehicles' data. Both are written, or neither.

    Parameters
    ----------
    aggregation : Aggregation
        What `aggregate` returned.
    folder : str or os.PathLike
        The folder. It is made if it is missing, and other files in it stay.

    Raises
    ------
    InputError
        If the folder cannot be written to, or if that would replace a file that flexagg did not write or that has
        been edited since.

    Examples
    --------
    >>> horizon = flexagg.Horizon.of("2025-01-15T12:00+01:00", step_minutes=60)
    >>> fleet = flexagg.generate_fleet(20, horizon)
    >>> flexagg.save_aggregation(flexagg.aggregate(fleet, horizon), "offer")
    >>> len(flexagg.load_offer("offer/offer.json").batteries)
    1
    """
    policy = aggregation.policy
    arrays: dict[str, Any] = {name: getattr(policy, name) for name in ("signal", "share", "anchor_kw")}
    for name in ("offset_kw", "gain"):
        arrays |= {f"{name}_{part}": getattr(getattr(policy, name), part) for part in (*_SPARSE_PARTS, "shape")}
    version = FORMAT_VERSION if policy.acts_by_step else 1
    arrays |= {
        "ev_id": policy.ev_id.astype(str),
        "format_version": version,
        "offer": _digest(aggregation.offer, version),
    }
    with whole_folder(Path(folder)) as draft:
        write_offer(aggregation.offer, draft / OFFER)
        np.savez_compressed(draft / POLICY, **arrays)


def load_aggregation(folder: str | PathLike[str]) -> Aggregation:
    """Read an offer and its policy from the folder that `save_aggregation` or `flexagg aggregate` wrote.

    Parameters
    ----------
    folder : str or os.PathLike
        The folder with offer.json and policy.npz.

    Returns
    -------
    Aggregation
        The offer and its policy, ready to `dispatch`.

    Raises
    ------
    InputError
        If a file is missing, damaged or of an unknown `format_version`, or if the policy was made for another offer.

    Examples
    --------
    >>> horizon = flexagg.Horizon.of("2025-01-15T12:00+01:00", step_minutes=60)
    >>> fleet = flexagg.generate_fleet(20, horizon)
    >>> flexagg.save_aggregation(flexagg.aggregate(fleet, horizon), "offer")
    >>> stored = flexagg.load_aggregation("offer")
    >>> stored.dispatch(flexagg.plan_arbitrage(stored.offer, np.linspace(120, 40, 24))).shape == (len(fleet), 24)
    True
    """
    offer, path = load_offer(folder), Path(folder) / POLICY
    try:
        with np.load(path, allow_pickle=False) as stored:
            if stored["format_version"] not in range(1, FORMAT_VERSION + 1):
                raise ValueError(f"its format_version is {stored['format_version']}; upgrade flexagg")
            if stored["offer"] != _digest(offer, int(stored["format_version"])):
                raise ValueError(f"it was made for another {OFFER}")
            offset_kw, gain = _sparse_matrix(stored, "offset_kw"), _sparse_matrix(stored, "gain")
            policy = Policy(
                stored["ev_id"].astype(object), stored["signal"], stored["share"], offset_kw, gain, stored["anchor_kw"]
            )
        _check_arrays(policy, offer)
    except DAMAGED_ARCHIVE as error:
        raise InputError(f"The policy {path} cannot be used: {error}. Run 'flexagg aggregate' again.") from None
    return Aggregation(offer, policy)


def _sparse_matrix(stored: Any, name: str) -> sparse.csr_array:
    parts = tuple(stored[f"{name}_{part}"] for part in _SPARSE_PARTS)
    matrix = sparse.csr_array(parts, tuple(stored[f"{name}_shape"]))
    matrix.check_format()
    return matrix


def _check_arrays(policy: Policy, offer: Offer) -> None:
    vehicles, batteries, steps = len(policy.ev_id), len(offer.batteries), offer.horizon.steps
    steps_in_gain = 1 if policy.gain.shape[1] == batteries else steps
    signals = policy.gain.shape[0] // steps_in_gain
    shapes = [
        (policy.ev_id, (vehicles,)),
        (policy.signal, (vehicles,)),
        (policy.share, (vehicles,)),
        (policy.offset_kw, (vehicles, steps)),
        (policy.gain, (signals * steps_in_gain, batteries * steps_in_gain)),
        (policy.anchor_kw, (batteries, steps)),
    ]
    if any(array.shape != shape for array, shape in shapes):
        raise ValueError("the shapes of its arrays do not agree with each other or with the offer")
    if policy.signal.dtype.kind != "i" or ((policy.signal < 0) | (policy.signal >= signals)).any():
        raise ValueError("a vehicle follows a signal that does not exist")
    numbers = policy.share, policy.offset_kw.data, policy.gain.data, policy.anchor_kw
    if not all(values.dtype.kind in "if" and np.isfinite(values).all() for values in numbers):
        raise ValueError("it holds values that are not finite numbers")
