"""The part of `flexagg plan` that bids reserve."""

from __future__ import annotations

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import flexagg
from flexagg.base.arrays import Floats
from flexagg.base.notes import announce
from flexagg.base.settings import settings_from
from flexagg.cli.command import Reply
from flexagg.inputs.reserve import load_reserve
from flexagg.readers.reserve.settings import ReserveSettings
from flexagg.report.phrases import money
from flexagg.results.csv_and_json import save_csv
from flexagg.results.offers import OFFER
from flexagg.results.safe_writing import check_file
from flexagg.scenario.file import parse_assignments, with_overrides

# These keys are about playing a day, which `plan` does not do.
_KEYS_OF_RUNS = ("activation", "missed_price_per_mwh")


def offer_to_bid_from(path: Path) -> flexagg.Offer:
    """The offer in a file or a folder. A policy beside it shows whether an older offer.json can take calls."""
    folder = path.parent if path.name == OFFER else path
    # Planning needs no policy, so one that is missing or of no use is no fault.
    with suppress(flexagg.InputError):
        return flexagg.load_aggregation(folder).offer
    return flexagg.load_offer(path)


class Bidding(NamedTuple):
    """What to bid for, and where to write the bids."""

    settings: ReserveSettings
    path: Path
    ready_to_discharge: bool

    @classmethod
    def asked_for(cls, arguments: argparse.Namespace) -> Bidding | None:
        """The flags, checked. None without `--reserve`."""
        if not arguments.reserve:
            if arguments.bids or arguments.ready_to_discharge:
                flag = "--bids" if arguments.bids else "--ready-to-discharge"
                raise flexagg.InputError(f"{flag} needs a market to bid in: add --reserve product=fcr, and its price.")
            return None
        keys = with_overrides({}, parse_assignments(arguments.reserve, "--reserve", "product=fcr"))
        for key in _KEYS_OF_RUNS:
            if key in keys:
                raise flexagg.InputError(f"--reserve {key} is for 'flexagg run', which plays the calls. Leave it out.")
        path = arguments.bids or arguments.out.with_stem(f"{arguments.out.stem}-bids")
        if path.resolve() == arguments.out.resolve():
            raise flexagg.InputError("--bids and --out must be two files.")
        check_file(path)
        return cls(settings_from(ReserveSettings, keys, where="--reserve: "), path, arguments.ready_to_discharge)

    def plan(
        self, offer: flexagg.Offer, price_per_mwh: Floats, currency: str, terms: dict[str, Any]
    ) -> flexagg.ReservePlan:
        """The plan and its bids. `terms` are the keywords that `plan_reserve` shares with `plan_arbitrage`."""
        market, _, notes = load_reserve(self.settings, offer.horizon, currency)
        announce(notes)
        terms = terms | {"margin": market.margin, "ready_to_discharge": self.ready_to_discharge}
        return flexagg.plan_reserve(offer, price_per_mwh, market.product, market.price_per_mw_hour, **terms)

    def written(self, plan: flexagg.ReservePlan, horizon: flexagg.Horizon, currency: str) -> Reply:
        """Write the bids, and say what they are."""
        bids = plan.bids
        table = pd.DataFrame({"time": horizon.times, "reserve_up_kw": bids.up_kw, "reserve_down_kw": bids.down_kw})
        save_csv(table, self.path)
        bid_kw = np.maximum(bids.up_kw, bids.down_kw)
        text = "It bids no reserve."
        if bid_kw.any():
            when = horizon.describe(np.flatnonzero(bid_kw))
            text = f"It bids up to {bid_kw.max():,.0f} kW of reserve in {when}, for {money(plan.revenue, currency)}."
        if self.ready_to_discharge:
            text += " The fleet must give 'flexagg dispatch' --ready-to-discharge too."
        return Reply(text, {"reserve_revenue": plan.revenue, "largest_bid_kw": bid_kw.max(), "bids_file": self.path})
