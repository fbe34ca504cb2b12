"""The usual names of a fleet's and a session log's columns, the likeliest first."""

from __future__ import annotations

_TIME_FORMS = ("{}utc", "{0}date+{0}time", "{}datetime", "{}", "{}time", "{}timestamp", "{}date", "{}at")
_ARRIVALS = (
    "arrival", "utctransactionstart", "connection", "startplugin", "plugin", "start", "started", "sessionstart",
    "chargestart", "connected", "begin", "created",
)  # fmt: skip
_DEPARTURES = (
    "departure", "utctransactionstop", "disconnect", "endplugout", "plugout", "unplug", "end", "ended", "sessionend",
    "chargeend", "disconnected", "stop",
)  # fmt: skip
_ENERGIES = ("energy", "totalenergy", "energydelivered", "chargedenergy", "consumption")
# These say "energy" only together with a unit.
_VAGUE_ENERGIES = ("total", "el", "")

NAMES = {
    "ev_id": ("ev_id", "sessionid", "transactionid", "chargingevent", "objectid", "id"),
    "arrival": tuple(form.format(word) for form in _TIME_FORMS for word in _ARRIVALS),
    "departure": tuple(form.format(word) for form in _TIME_FORMS for word in _DEPARTURES),
    "energy": (
        *(name + unit for name in _ENERGIES for unit in ("kwh", "wh", "mwh", "")),
        *(name + unit for name in _VAGUE_ENERGIES for unit in ("kwh", "wh", "mwh")),
        "kwhdelivered",
        "kwhtotal",
    ),
    "max_power_kw": tuple(name + unit for name in ("maxpower", "chargerpower", "power") for unit in ("kw", "w", "")),
    "energy_min_kwh": ("energy_min_kwh", "energyminwh", "energyminmwh", "energymin"),
    "energy_max_kwh": ("energy_max_kwh", "energymaxwh", "energymaxmwh", "energymax"),
    "bus": ("bus",),
    "phases": ("phases",),
}
