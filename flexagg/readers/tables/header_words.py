"""A header as words, whatever its case, accents, punctuation or camelCase, and what those words mean."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import Literal

Side = Literal["start", "end"]


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


PLUG_IN = vocabulary("arrival arrive arrived plugin connect connected connection ankunft arrivee ankomst")
PLUG_OUT = vocabulary(
    "departure depart departed plugout unplug unplugged disconnect disconnected disconnection abfahrt"
)
START = vocabulary(
    "start starts started starting begin begins began beginning from hb von beginn anfang debut inicio inizio fra "
    "fran van alku"
)
END = vocabulary(
    "end ends ended ending stop stopped finish finished to until till he bis ende fin fine slut slutt til tot eind "
    "einde loppu"
)
HOUR = vocabulary("hour hours hr he hb hora ora stunde heure uur timme tunti godzina hodina")
PERIOD = vocabulary("period periodo periode interval slot quarter block sp ptu isp mtu")
TIME = HOUR | PERIOD | vocabulary(
    "time times stamp date day datum dato data fecha zeit uhrzeit aika tid tijd ts utc gmt epoch unix"
)  # fmt: skip
PRICE = vocabulary("price prices preis preise pris priser prix prijs precio preco prezzo hinta cena lmp lbmp")
ENERGY = vocabulary("energy energie energia energi consumption usage verbrauch forbruk forbrug verbruik consommation")
POWER = vocabulary("power leistung puissance potencia potenza vermogen effekt demand")
METER = vocabulary("meter reading readings register counter cumulative lifetime zahler zaehler stand index")
# Times that tell when a record was written, or what was hoped for, and not when something took place.
BOOKKEEPING = vocabulary(
    "update updated modified changed published publish issued generated creation created requested planned expected "
    "estimated scheduled done"
)
_UNITS = vocabulary("kwh mwh kw mw eur usd gbp dkk nok sek per")
_FILLERS = vocabulary(
    "delivery settlement session transaction charge charging lade plug plugged value total spot zone punkt local last "
    "duration dauer max min id at in out"
)
# What a header in one case, such as INTERVALSTARTTIME, is taken apart into.
_PARTS = frozenset(
    word
    for word in PLUG_IN | PLUG_OUT | START | END | TIME | PRICE | ENERGY | POWER | METER | BOOKKEEPING
    if len(word) > 2
).union(_UNITS, _FILLERS)
_PAIRS = {
    r"plug(?:ged)? (in|out)": r"plug\1",
    r"(?:time|zeit) zone": "timezone",
    r"(k|m|g)(?:ilo|ega|iga) ?watts?": r"\1w",
    r"watts?": "w",
    r"([kmg]?w) ?(?:h|hrs?|hours?)": r"\1h",
}
_LONGEST_COMPOUND = 40


def plain(name: str) -> str:
    """A header without its case, spaces, punctuation and bracketed unit."""
    return re.sub(r"[\W_]", "", unbracketed(unicodedata.normalize("NFKC", name)).casefold())


def unbracketed(name: str) -> str:
    return re.sub(r"[(\[].*", "", name)


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """'GMTIntervalEnd' is (gmt, interval, end). A sign such as € or / is a word too."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    units_apart = re.sub(r"([kKMG]?Wh(?:rs?|e)?|[kKMG]W[Hh]?|[kKM][Vv][Aa][Rr]h?)(?![a-z])", _apart, letters)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", units_apart).lower()
    text = " ".join(
        part for word in re.findall(r"[^\W\d_]+|\d+|[€$£¥₹₺¢/%]", spaced) for part in _parts(word) or [word]
    )
    for pair, joined in _PAIRS.items():
        text = re.sub(rf"\b{pair}\b", joined, text)
    return tuple(re.sub(r"\b([kmg]wh)e\b", r"\1", text).split())


def _apart(unit: re.Match[str]) -> str:
    return f" {unit[0].lower()} "


@lru_cache(maxsize=4096)
def _parts(word: str) -> tuple[str, ...]:
    """The known words that spell this one, or nothing."""
    if word in _PARTS:
        return (word,)
    for cut in range(len(word) - 2 if len(word) <= _LONGEST_COMPOUND else 0, 1, -1):
        if word[:cut] in _PARTS and (rest := _parts(word[cut:])):
            return (word[:cut], *rest)
    return ()


def says(name: str, *meanings: frozenset[str]) -> bool:
    """Whether a header has one of these words."""
    return any(not meaning.isdisjoint(words(name)) for meaning in meanings)


def side(name: str) -> Side | None:
    """Whether a header names the start or the end of something."""
    for text in (unbracketed(name), name):
        starts, ends = says(text, START), says(text, END, PLUG_OUT)
        if starts != ends:
            return "start" if starts else "end"
    return "start" if says(name, PLUG_IN) else None
