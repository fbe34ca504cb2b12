"""Values over time, mapped onto a horizon's steps."""

from __future__ import annotations

from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from flexagg.base.arrays import Floats
from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon, epoch_seconds, local_times

TIME_NAMES = (
    "intervalstarttimegmt", "datetimebeginningutc", "hourutc", "timeutc", "datetimeutc",
    "intervalstartutc", "utc", "intervalstart", "mtu", "datumvon", "date+time", "date+hours", "datum+uhrzeit",
    "column1+hours", "time", "timestamp", "datetime", "datetimebeginningept",
    "start", "startdate", "starttime", "deliverystart", "from", "date", "column1", "index",
)  # fmt: skip


def interval_ends(starts_s: Floats) -> Floats:
    """Where each of the sorted values ends. A spacing that its neighbours do not share is a gap."""
    spacing = np.diff(starts_s)
    if not len(spacing):
        return starts_s + 3600
    repeats = spacing[1:] == spacing[:-1]
    usual = (np.r_[repeats, False] | np.r_[False, repeats]) & (spacing <= max(3600, spacing.min()))
    # Every other value missing looks like a coarser series, so a resolution has to hold for a while.
    runs = np.cumsum(np.r_[0, ~repeats])
    usual &= (np.bincount(runs)[runs] >= 6) | (spacing == spacing.min())
    lengths = (
        pd.Series(np.r_[np.where(usual, spacing, np.nan), np.nan]).ffill().bfill().fillna(spacing.min()).to_numpy()
    )
    return np.asarray(starts_s + np.minimum(lengths, np.r_[spacing, np.inf]))


def moved(seconds: Floats, days: int, horizon: Horizon) -> Floats:
    """The instants at which the horizon's clock shows the same time, some days later."""
    if days == 0:
        return seconds
    clock = local_times(seconds, horizon.timezone).tz_localize(None) + pd.Timedelta(days=days)
    return epoch_seconds(
        clock.tz_localize(horizon.timezone, ambiguous=np.ones(len(clock), bool), nonexistent="shift_forward")
    )


def step_means(
    starts_s: Floats, values: Floats, horizon: Horizon, source: str, day: date | None = None, labels: Any = None
) -> Floats:
    """The time-weighted mean of [row, column] values in each step. With `day`, the horizon starts on that date.

    `labels` name the columns, for the error on a gap.
    """
    minutes = horizon.edges_s[0] + 60.0 * np.arange(horizon.steps * horizon.step_minutes)
    wanted = moved(minutes, (day - horizon.start.date()).days if day else 0, horizon) + 30
    rows = np.searchsorted(starts_s, wanted, side="right") - 1
    gap = (rows < 0) | (wanted >= interval_ends(starts_s)[rows]) | np.isnan(values.sum(axis=1))[rows]
    if gap.any():
        first = int(gap.argmax())
        last = first + int(np.r_[~gap[first:], True].argmax()) - 1
        instants = wanted[first] - 30, wanted[last] + 30, starts_s[0], starts_s[-1]
        times = [datetime.fromtimestamp(at, horizon.timezone).isoformat(timespec="minutes") for at in instants]
        lacking = np.flatnonzero(np.isnan(values[rows[first]]))
        who = f"'{labels[lacking[0]]}'" if labels is not None and len(lacking) else "it"
        raise InputError(
            f"{source} does not cover the horizon: {who} has a gap from {times[0]} to {times[1]}. Its rows run from "
            f"{times[2]} to {times[3]}. Fill the gap, or choose another time.start or date."
        )
    parts = (values[within] for within in rows.reshape(horizon.steps, -1))
    return np.array([part[0] + (part - part[0]).mean(axis=0) for part in parts])
