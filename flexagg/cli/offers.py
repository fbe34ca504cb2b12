"""`flexagg aggregate`, `plan` and `dispatch`: the method as separate steps on files.

The library is imported inside each command, so that `flexagg --help` starts at once.
"""

from __future__ import annotations

import argparse
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import flexagg
from flexagg.base.notes import announce
from flexagg.base.units import KWH_PER_MWH
from flexagg.cli.checks import add_efficiency
from flexagg.cli.command import (
    Commands,
    Reply,
    add_command,
    add_fleet,
    add_horizon,
    add_out,
    add_reading,
    read_fleet_beside,
    reading_keys,
    shows_progress,
    split_reading_keys,
)
from flexagg.report.phrases import counted, money
from flexagg.results.safe_writing import check_file, check_folder

if TYPE_CHECKING:
    from flexagg.base.arrays import Floats


def register(commands: Commands) -> None:
    """Add the three commands to the parser."""
    _register_aggregate(commands)
    _register_plan(commands)
    _register_dispatch(commands)


def _register_aggregate(commands: Commands) -> None:
    example = "flexagg aggregate fleet.csv --start 2025-01-15T12:00+01:00 --out offer"
    parser = add_command(commands, "aggregate", "turn a fleet into an offer and its policy", example, _aggregate)
    add_fleet(parser)
    add_horizon(parser)
    parser.add_argument("--step-minutes", type=int, default=15, metavar="N", help="the length of a step (default: 15)")
    parser.add_argument(
        "--method",
        choices=("app", "paper", "exact"),
        default="app",
        help="exact holds all of the flexibility, in many batteries; paper is the slow reference (default: app)",
    )
    parser.add_argument("--batteries", type=int, default=1, metavar="K", help="of app, at most this many (default: 1)")
    parser.add_argument("--price-history", type=Path, metavar="FILE", help="earlier prices to fit the offer to")
    _add_plan_terms(parser, purpose=", to fit the offer to")
    add_efficiency(parser)
    add_out(parser, "DIR", "the folder for offer.json and its policy")
    add_reading(parser, series=True, sessions=True)


def _register_plan(commands: Commands) -> None:
    example = "flexagg plan offer --prices prices.csv --out profile.csv"
    parser = add_command(commands, "plan", "find the cheapest profile in an offer", example, _plan)
    parser.add_argument("folder", type=Path, metavar="DIR", help="only its offer.json is needed")
    parser.add_argument("--prices", type=Path, nargs="+", required=True, metavar="FILE", help="several make one series")
    _add_plan_terms(parser)
    reserve_help = "also bid reserve, by a key of a scenario's [reserve]: product=fcr, price_per_mw_hour=15; repeat it"
    parser.add_argument("--reserve", action="append", default=[], metavar="KEY=VALUE", help=reserve_help)
    bids_help = "where to write the bids (default: beside the plan, with -bids after its name)"
    parser.add_argument("--bids", type=Path, metavar="BIDS.csv", help=bids_help)
    ready_help = "let a plan that only charges bid on discharge; the fleet must then dispatch it with this flag too"
    parser.add_argument("--ready-to-discharge", action="store_true", help=ready_help)
    add_out(parser, "PROFILE.csv", "where to write the plan")
    add_reading(parser, series=True)


def _register_dispatch(commands: Commands) -> None:
    example = "flexagg dispatch offer profile.csv --out schedule.csv"
    parser = add_command(commands, "dispatch", "split a profile among the vehicles", example, _dispatch)
    parser.add_argument("folder", type=Path, metavar="DIR", help="what 'flexagg aggregate' wrote")
    parser.add_argument("profile", type=Path, metavar="PROFILE.csv", help="a profile inside the offer")
    add_out(parser, "SCHEDULE.csv", "where to write each vehicle's power")
    parser.add_argument("--ready-to-discharge", action="store_true", help="if 'flexagg plan' was given this flag")
    add_reading(parser)


def _add_plan_terms(parser: argparse.ArgumentParser, purpose: str = "") -> None:
    """Add the flags for the cap, the peak's price and the wear. `purpose` ends the help of each."""
    cap_help = f"a cap on the fleet's power{purpose}"
    peak_help = f"a price on its peak{purpose}"
    wear_help = f"the price of wear on each MWh that is fed back{purpose} (default: 0)"
    parser.add_argument("--power-cap-kw", type=float, metavar="KW", help=cap_help)
    parser.add_argument("--peak-price-per-kw", type=float, default=0, metavar="PRICE", help=peak_help)
    parser.add_argument("--wear-per-mwh", type=float, default=0, metavar="PRICE", help=wear_help)


def _aggregate(arguments: argparse.Namespace) -> Reply:
    from flexagg.results.offers import OFFER, POLICY

    horizon = flexagg.Horizon.of(arguments.start, arguments.hours, arguments.step_minutes, arguments.timezone)
    check_folder(arguments.out, (OFFER, POLICY))
    history_keys, fleet_keys = split_reading_keys(arguments, "time", "price", "series")
    history = _read_price_history(arguments, history_keys, horizon)
    fleet = read_fleet_beside(arguments.fleet, fleet_keys).with_efficiency(arguments.efficiency)
    if len(fleet) and not fleet.capacity_kwh(horizon).any():
        raise flexagg.InputError(f"No vehicle of {arguments.fleet} is plugged in within the horizon. Check --start.")
    aggregation = flexagg.aggregate(
        fleet,
        horizon,
        method=arguments.method,
        batteries=arguments.batteries,
        price_history=history,
        power_cap_kw=arguments.power_cap_kw,
        peak_price_per_kw=arguments.peak_price_per_kw,
        wear_per_mwh=arguments.wear_per_mwh,
        progress=shows_progress(),
    )
    flexagg.save_aggregation(aggregation, arguments.out)
    return _offer_reply(arguments, fleet, aggregation.offer)


def _read_price_history(arguments: argparse.Namespace, keys: dict[str, Any], horizon: flexagg.Horizon) -> Floats | None:
    from flexagg.base.settings import settings_from
    from flexagg.readers.prices.history import load_price_history, price_history_notes
    from flexagg.readers.prices.loading import PriceSettings

    keys = keys | {"history": arguments.price_history, "series": arguments.series}
    # A price's unit has a slash, as in EUR/MWh. Any other unit is meant for the fleet's energy.
    if "unit" in keys and "/" not in keys["unit"]:
        del keys["unit"]
    settings = settings_from(PriceSettings, keys)
    history = load_price_history(settings, horizon)
    announce(price_history_notes(settings, horizon))
    return history


def _offer_reply(arguments: argparse.Namespace, fleet: flexagg.Fleet, offer: flexagg.Offer) -> Reply:
    from flexagg.results.offers import OFFER, POLICY

    worth = flexagg.offer_worth(fleet, offer)
    least_kwh = sum(battery.energy_min_kwh for battery in offer.batteries)
    most_kwh = sum(battery.energy_max_kwh for battery in offer.batteries)
    vehicles = counted(len(fleet), "vehicle")
    batteries = counted(len(offer.batteries), "battery", "batteries")
    summary = f"The offer of {vehicles} is {batteries} with {least_kwh:,.1f} to {most_kwh:,.1f} kWh."
    if offer.stores_energy:
        terms = f"an efficiency of {arguments.efficiency:g} and a wear of {arguments.wear_per_mwh:g} per MWh"
        summary += f" It stores energy, for {terms}, and has an alternative that only charges."
    next_step = f"Hand over {arguments.out / OFFER}. Keep {POLICY}, which holds the vehicles' data."
    data = {
        "vehicles": len(fleet),
        "batteries": len(offer.batteries),
        "energy_min_kwh": least_kwh,
        "energy_max_kwh": most_kwh,
        **asdict(worth),
        "peak_ratio": worth.peak_ratio,
    }
    return Reply(f"{summary}\n{worth}\n{next_step}", data)


def _plan(arguments: argparse.Namespace) -> Reply:
    from flexagg.base.settings import settings_from
    from flexagg.cli.bidding import Bidding, offer_to_bid_from
    from flexagg.readers.prices.loading import PriceSettings, load_prices
    from flexagg.results.csv_and_json import save_csv
    from flexagg.results.power_tables import profile_table

    check_file(arguments.out)
    bidding = Bidding.asked_for(arguments)
    offer = flexagg.load_offer(arguments.folder) if bidding is None else offer_to_bid_from(arguments.folder)
    keys = reading_keys(arguments, PriceSettings) | {"file": arguments.prices}
    prices = load_prices(settings_from(PriceSettings, keys), offer.horizon)
    announce(prices.notes)
    terms = {name: getattr(arguments, name) for name in ("power_cap_kw", "peak_price_per_kw", "wear_per_mwh")}
    if bidding is None:
        reserve_plan = None
        plan_kw = flexagg.plan_arbitrage(offer, prices.price_per_mwh, **terms)
    else:
        reserve_plan = bidding.plan(offer, prices.price_per_mwh, prices.currency, terms)
        plan_kw = reserve_plan.plan_kw
        if bidding.ready_to_discharge:
            offer = replace(offer, charging_only=None)
    holds_bids = reserve_plan is not None and bool(reserve_plan.up_kw.any() or reserve_plan.down_kw.any())
    save_csv(profile_table(offer.horizon, plan_kw, holds_bids=holds_bids), arguments.out)

    load_kwh = plan_kw.sum(axis=0) * offer.horizon.step_hours
    discharged_kwh = offer.discharge_kwh(plan_kw)
    wear_cost = discharged_kwh * arguments.wear_per_mwh / KWH_PER_MWH
    cost = load_kwh @ prices.price_per_mwh / KWH_PER_MWH + wear_cost
    text = f"The plan buys {load_kwh.sum():,.1f} kWh for {money(cost, prices.currency)}."
    if discharged_kwh:
        wear = money(wear_cost, prices.currency)
        text += f" That includes {wear} of wear, on up to {discharged_kwh:,.1f} kWh fed back."
    elif offer.stores_energy and not arguments.ready_to_discharge:
        text += " It only charges, as discharging does not pay."
    data = {
        "energy_kwh": load_kwh.sum(),
        "cost": cost,
        "currency": prices.currency,
        "discharged_kwh": discharged_kwh,
        "wear_cost": wear_cost,
    }
    if bidding is None or reserve_plan is None:
        return Reply(f"{text} Wrote {arguments.out}.", data)
    about_bids = bidding.written(reserve_plan, offer.horizon, prices.currency)
    return Reply(f"{text} {about_bids.text} Wrote {arguments.out} and {bidding.path}.", {**data, **about_bids.data})


def _dispatch(arguments: argparse.Namespace) -> Reply:
    from flexagg.base.file_settings import Reading
    from flexagg.base.settings import settings_from
    from flexagg.readers.profiles import read_profile
    from flexagg.results.csv_and_json import save_csv
    from flexagg.results.power_tables import schedule_table

    check_file(arguments.out)
    aggregation = flexagg.load_aggregation(arguments.folder)
    reading = settings_from(Reading, reading_keys(arguments, Reading))
    horizon, plan_kw = read_profile(arguments.profile, reading, aggregation.offer.horizon)
    ev_id = aggregation.policy.ev_id
    schedule_kw = aggregation.dispatch(plan_kw, ready_to_discharge=arguments.ready_to_discharge)
    save_csv(schedule_table(horizon, ev_id, schedule_kw), arguments.out)
    text = f"Wrote the schedule of {len(ev_id):,} vehicles to {arguments.out}."
    return Reply(text, {"vehicles": len(ev_id), "file": arguments.out})
