"""Public holidays, on which loads follow a Sunday's profile."""

from __future__ import annotations

from datetime import date

from flexagg.base.errors import InputError
from flexagg.base.horizon import Horizon
from flexagg.base.notes import Note
from flexagg.grid.base_load.time_zones import country_of

_NO_HOLIDAYS = "none"
# The standard profiles are German, so that is the country where the time zone names none.
_HOME_OF_THE_PROFILES = "DE"


def holidays_within(horizon: Horizon, region: str | None) -> dict[date, str]:
    """The holidays that the horizon touches, with their names.

    `region` is like 'DE' or 'DE-BY', or 'none'. Without it, the country is that of the horizon's time zone.
    """
    if region == _NO_HOLIDAYS:
        return {}
    code = region or country_of(horizon.timezone) or _HOME_OF_THE_PROFILES
    days = sorted(set(horizon.times.date))
    calendar = _calendar_of(code, years={day.year for day in days})
    if calendar is None:
        if region is None:
            # The user asked for no region, and the package has no holidays for the time zone's country.
            # `region_notes` warns of that.
            return {}
        raise InputError(
            f"base_load.holidays: '{region}' is no known country or region. Give a code such as DE or DE-BY, or 'none'."
        )
    return {day: calendar[day] for day in days if day in calendar}


def region_notes(horizon: Horizon, region: str | None) -> list[Note]:
    """Whose holidays are taken where the scenario names no region, with a warning if that is in doubt."""
    if region:
        return []
    advice = "Set base_load.holidays to a country or region, such as FR or DE-BY, or to 'none'."
    country = country_of(horizon.timezone)
    if country is None:
        days = holidays_within(horizon, _HOME_OF_THE_PROFILES)
        in_the_run = f"{len(days):,} in this run, first on {min(days)}" if days else "none in this run"
        text = (
            f"The time zone {horizon.timezone} names no country, so Germany's public holidays are assumed "
            f"({in_the_run}). {advice}"
        )
        return [Note(text, warning=bool(days), kind="assumed-holidays", size=len(days))]
    if _calendar_of(country) is None:
        text = f"No public holidays are known for {country}, the country of {horizon.timezone}. {advice}"
        return [Note(text, warning=True, kind="unknown-holidays")]
    return [Note(f"Public holidays are those of {country}, the country of the time zone {horizon.timezone}.")]


def _calendar_of(code: str, years: set[int] | None = None) -> dict[date, str] | None:
    """The holidays of a country or a region, or None if the package does not know it.

    This asks for one country alone, as the package's list of countries loads them all.
    """
    import holidays

    country, _, subdivision = code.upper().partition("-")
    try:
        return holidays.country_holidays(country, subdivision or None, years=years)
    except NotImplementedError:
        return None


def holidays_anywhere_in_germany(year: int) -> set[date]:
    """The days of a year that are a holiday in at least one German state."""
    import holidays

    states = holidays.country_holidays("DE").subdivisions
    return {day for state in states for day in holidays.country_holidays("DE", state, years=year)}
