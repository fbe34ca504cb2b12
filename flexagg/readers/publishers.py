"""What a publisher's files leave unsaid. Finding and reading the columns is the general reader's job."""

from __future__ import annotations

from typing import NamedTuple

from flexagg.readers.tables.headers import plain
from flexagg.readers.tables.table import Table


class Publisher(NamedTuple):
    """A table is this publisher's if it has all the headers in `marks`."""

    name: str
    marks: tuple[str, ...] = ()
    timezone: str | None = None
    date_order: str | None = None
    unit: str = ""
    power_unit: str = ""


UNKNOWN = Publisher("")
_PUBLISHERS = (
    Publisher("PJM", ("pnodename",), "America/New_York", "mdy", "USD/MWh"),
    Publisher("ENTSO-E", ("mtu",), None, "dmy"),
    Publisher("SMARD", ("datumvon", "datumbis"), "Europe/Berlin", "dmy"),
    Publisher("NYISO", ("ptid", "lbmp"), "America/New_York", "mdy"),
    Publisher("CAISO", ("intervalstarttimegmt", "lmptype"), "UTC", None, "USD/MWh"),
    Publisher("Nord Pool", ("hours", "sys"), "Europe/Oslo", "dmy"),
    Publisher("Energinet", ("pricearea",), None, None, "/MWh"),
    Publisher("gridstatus", ("intervalstart", "location"), None, None, "USD/MWh"),
    Publisher("ElaadNL", ("utctransactionstart",), "UTC", "dmy", "kWh", "kW"),
    Publisher("Trondheim", ("garageid", "startplugin"), "Europe/Oslo", "dmy"),
    Publisher("Dundee", ("cpid", "totalkwh"), "Europe/London", "dmy"),
)


def publisher_of(table: Table) -> Publisher:
    headers = {plain(str(name)) for name in table.cells}
    for publisher in _PUBLISHERS:
        if headers.issuperset(publisher.marks):
            table.note(f"the layout is {publisher.name}'s.")
            return publisher
    return UNKNOWN
