"""The method `app`: a homothet for each vehicle in closed form, added up by Lemma 1."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from flexagg.base.arrays import Floats
from flexagg.base.horizon import Horizon
from flexagg.fleet.vehicles import Fleet
from flexagg.flexibility.battery import Battery
from flexagg.flexibility.energy_bounds import chunks
from flexagg.flexibility.policy import Policy
from flexagg.flexibility.window_search import Fit, choose_windows

_SAMPLE = 500


def aggregate_fitted(fleet: Fleet, horizon: Horizon, count: int, days: Floats) -> tuple[tuple[Battery, ...], Policy]:
    hours, size = horizon.step_hours, len(fleet)

    def fit_of(part: Fleet) -> Fit:
        return Fit(part.power_limits_kw(horizon) * hours, part.energy_min_kwh, days)

    evenly = np.linspace(0, size - 1, min(size, _SAMPLE)).round().astype(np.int64)
    sample = fleet.take(np.argsort(fleet.energy_min_kwh, kind="stable")[evenly])
    windows = choose_windows(fit_of(sample), count)

    member, scale = np.zeros(size, np.int64), np.zeros(size)
    translates = [sparse.csr_array((0, horizon.steps))]
    for rows in chunks(size, horizon.steps):
        fit = fit_of(fleet.take(rows))
        if len(windows) > 1:
            member[rows] = fit.costs(windows).argmin(axis=0)
        scale[rows] = np.take_along_axis(fit.scales(windows), member[None, rows], axis=0)[0]
        translates.append(sparse.csr_array(fit.translates(windows[member[rows]], scale[rows]) / hours))
    offset_kw = sparse.vstack(translates, format="csr")
    if size:
        used, member = np.unique(member, return_inverse=True)
        windows = windows[used]

    batteries, share = [], np.zeros(size)
    for index, (first, end, filled) in enumerate(windows):
        own = member == index
        flexible = own & (scale > 0)
        # The sum may grow for as long as every member still has room.
        spare = (fleet.energy_max_kwh - fleet.energy_min_kwh)[flexible] / scale[flexible]
        inside = (first <= np.arange(horizon.steps)) & (np.arange(horizon.steps) < end)
        most = filled + spare.min(initial=end - first - filled)
        nominal = Battery(np.zeros(horizon.steps), inside / hours, filled, most, hours)
        batteries.append(nominal.homothet(float(scale[own].sum()), own.astype(float) @ offset_kw))
        share[flexible] = scale[flexible] / scale[own].sum()
    anchor_kw = np.array([battery.power_min_kw for battery in batteries])
    gain = sparse.eye_array(anchor_kw.size, format="csr")
    return tuple(batteries), Policy(fleet.ev_id, member, share, offset_kw, gain, anchor_kw)
