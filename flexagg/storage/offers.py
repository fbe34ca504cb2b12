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
from flexagg.storage.csv_and_json import to_json
from flexagg.storage.safe_writing import whole_folder
from flexagg.storage.versions import read_versioned

FORMAT_VERSION = 1
OFFER, POLICY = "offer.json", "policy.npz"
_BANDS, _RANGE = ("power_min_kw", "power_max_kw"), ("energy_min_kwh", "energy_max_kwh")
_SPARSE_PARTS = ("data", "indices", "indptr")
# What a damaged .npz raises. zipfile's RuntimeError is for a header that claims encryption or an unknown method.
DAMAGED_ARCHIVE = (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, BadZipFile, zlib.error)


def offer_to_json(offer: Offer) -> dict[str, Any]:
    batteries = [{key: np.asarray(getattr(b, key), float).tolist() for key in _BANDS + _RANGE} for b in offer.batteries]
    start, minutes = offer.horizon.start.isoformat(), offer.horizon.step_minutes
    return {"format_version": FORMAT_VERSION, "start": start, "step_minutes": minutes, "batteries": batteries}


def offer_from_json(data: dict[str, Any]) -> Offer:
    if (minutes := float(data["step_minutes"])) % 1:
        raise InputError("step_minutes must be a whole number.")
    batteries = tuple(
        Battery(b[_BANDS[0]], b[_BANDS[1]], float(b[_RANGE[0]]), float(b[_RANGE[1]]), minutes / 60)
        for b in data["batteries"]
    )
    return Offer(Horizon.of(data["start"], len(batteries[0].power_min_kw) * minutes / 60, int(minutes)), batteries)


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
        If the file cannot be read, has another `format_version`, or does not describe an offer.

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


def _digest(offer: Offer) -> str:
    return hashlib.sha256(json.dumps(offer_to_json(offer)).encode()).hexdigest()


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
    arrays |= {"ev_id": policy.ev_id.astype(str), "format_version": FORMAT_VERSION, "offer": _digest(aggregation.offer)}
    with whole_folder(Path(folder)) as draft:
        (draft / OFFER).write_text(to_json(offer_to_json(aggregation.offer)), encoding="utf-8")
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
        If a file is missing, damaged or of another `format_version`, or if the policy was made for another offer.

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
            if stored["format_version"] != FORMAT_VERSION:
                raise ValueError(f"its format_version is {stored['format_version']}; upgrade flexagg")
            if stored["offer"] != _digest(offer):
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
    signals = policy.gain.shape[0] // steps
    shapes = [
        (policy.ev_id, (vehicles,)),
        (policy.signal, (vehicles,)),
        (policy.share, (vehicles,)),
        (policy.offset_kw, (vehicles, steps)),
        (policy.gain, (signals * steps, batteries * steps)),
        (policy.anchor_kw, (batteries, steps)),
    ]
    if any(array.shape != shape for array, shape in shapes):
        raise ValueError("the shapes of its arrays do not agree with each other or with the offer")
    if policy.signal.dtype.kind != "i" or ((policy.signal < 0) | (policy.signal >= signals)).any():
        raise ValueError("a vehicle follows a signal that does not exist")
    numbers = policy.share, policy.offset_kw.data, policy.gain.data, policy.anchor_kw
    if not all(values.dtype.kind in "if" and np.isfinite(values).all() for values in numbers):
        raise ValueError("it holds values that are not finite numbers")
