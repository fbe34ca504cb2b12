"""What each publisher's files leave unsaid. Finding and reading the columns is the general reader's job."""

from __future__ import annotations

import re
from typing import NamedTuple

from flexagg.readers.tables.habits import Habits
from flexagg.readers.tables.header_words import plain
from flexagg.readers.tables.table import Table


class Publisher(NamedTuple):
    """A table is this publisher's if it has all the headers of one of the `marks`, or a title that fits."""

    name: str
    marks: tuple[str, ...]
    habits: Habits
    title: str | None = None
    header: tuple[str, ...] = ()
    """For files that have none."""


_NEW_YORK, _CHICAGO, _DOLLARS = "America/New_York", "America/Chicago", "USD/MWh"
_PUBLISHERS = (
    Publisher("PJM", ("pnodename",), Habits(_NEW_YORK, "mdy", _DOLLARS)),
    Publisher("ENTSO-E", ("mtu",), Habits(date_order="dmy")),
    Publisher("SMARD", ("datumvon datumbis",), Habits("Europe/Berlin", "dmy")),
    Publisher("NYISO", ("ptid lbmp",), Habits(_NEW_YORK, "mdy", sub_hourly_stamps="end")),
    Publisher("CAISO", ("intervalstarttimegmt lmptype",), Habits("UTC", None, _DOLLARS, columns={"price": "mw"})),
    Publisher(
        "ERCOT",
        ("deliverydate settlementpointprice", "hourending dstflag", "hourending repeatedhourflag"),
        Habits(_CHICAGO, "mdy", _DOLLARS, stamps="end", period_minutes=15),
    ),
    Publisher("SPP", ("gmtintervalend",), Habits(_CHICAGO, "mdy", _DOLLARS, stamps="end")),
    Publisher(
        "ISO New England",
        ("hourending locationalmarginalprice", "hrend dalmp"),
        Habits(_NEW_YORK, "mdy", _DOLLARS, stamps="end"),
    ),
    Publisher("MISO", ("node type value he1",), Habits("UTC-5", "mdy", _DOLLARS, kept_rows={"value": "lmp"})),
    Publisher("IESO", ("date hour hoep",), Habits("UTC-5", None, "CAD/MWh", stamps="end")),
    Publisher(
        "AEMO",
        ("settlementdate rrp", "settlementdate totaldemand", "settlementdate regionid"),
        Habits("UTC+10", "dmy", "AUD/MWh", power_unit="MW", stamps="end", kept_rows={"intervention": "0"}),
    ),
    Publisher(
        "Elexon", ("settlementdate settlementperiod",), Habits("Europe/London", "dmy", "GBP/MWh", period_minutes=30)
    ),
    Publisher(
        "JEPX",
        ("受渡日 時刻コード",),
        Habits("Asia/Tokyo", None, "JPY/kWh", stamps="end", period_minutes=30, columns={"time": "受渡日+時刻コード"}),
    ),
    Publisher(
        "OMIE",
        (),
        Habits("Europe/Madrid", "dmy", "EUR/MWh", stamps="end"),
        title=r"MARGINALPDBC|OMIE - ",
        header=("Year", "Month", "Day", "Period", "Price PT Portugal", "Price ES Spain"),
    ),
    Publisher(
        "GME",
        ("data ora pun", "datadate orahour pun", "date hour pun"),
        Habits("Europe/Rome", "dmy", "EUR/MWh", stamps="end"),
    ),
    Publisher("Nord Pool", ("hours sys",), Habits("Europe/Oslo", "dmy")),
    Publisher("Nord Pool", ("deliverystartcet deliveryendcet", "entryperarea"), Habits(None, "dmy", "/MWh")),
    Publisher("Energinet", ("pricearea",), Habits(price_unit="/MWh")),
    Publisher("gridstatus", ("intervalstart location",), Habits(price_unit=_DOLLARS)),
    Publisher("Tibber", ("startsat total",), Habits(price_unit="/kWh", columns={"price": "total"})),
    Publisher("Octopus", ("validfrom valueincvat", "validfrom valueexcvat"), Habits(price_unit="p/kWh")),
    Publisher("ElaadNL", ("utctransactionstart",), Habits("UTC", "dmy", energy_unit="kWh", power_unit="kW")),
    Publisher("Trondheim", ("garageid startplugin",), Habits("Europe/Oslo", "dmy")),
    Publisher("ChargePlace Scotland", ("cpid totalkwh",), Habits("Europe/London", "dmy")),
    Publisher("ChargePoint", ("stationname starttimezone gasolinesavings",), Habits(date_order="mdy")),
    Publisher(
        "OCPP", ("meterstart meterstop connectorid", "chargeboxid startvalue stopvalue"), Habits(energy_unit="Wh")
    ),
    Publisher("OCPI", ("partyid totalenergy", "authmethod startdatetime"), Habits("UTC", energy_unit="kWh")),
    Publisher("Zaptec", ("chargerid deviceid startdatetime energy",), Habits(energy_unit="kWh")),
    Publisher(
        "SimBEV",
        ("eventstart eventtime",),
        Habits(
            energy_unit="kWh",
            power_unit="kW",
            duration_unit="15min",
            columns={"arrival": "timestamp", "duration": "event_time", "max_power_kw": "station_charging_capacity"},
        ),
    ),
)


def recognise_publisher(table: Table) -> None:
    """Give a table the habits of its publisher, if that is known."""
    headers = {
        plain(form) for name in table.columns for form in (name, re.sub(r"[()]", "", name), name.partition(".")[0])
    }
    for publisher in _PUBLISHERS:
        has_title = publisher.title and table.title and re.match(publisher.title, table.title[0])
        if has_title or any(headers.issuperset(marks.split()) for marks in publisher.marks):
            table.publisher, table.habits = publisher.name, publisher.habits
            table.note(f"the layout is {publisher.name}'s.")
            if table.columns == [f"column {at + 1}" for at in range(len(publisher.header))]:
                table.cells.columns = list(publisher.header)
            return
