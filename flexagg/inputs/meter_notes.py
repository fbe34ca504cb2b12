"""What the meters bill, in words; and the assumptions about them that can turn a comparison."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flexagg.base.arrays import Ints
from flexagg.base.notes import Note
from flexagg.fleet.horizon_ends import even_peak_kw, least_peak_until_kw
from flexagg.grid.base_load.households import households_by_load
from flexagg.grid.limits.connections import Connections
from flexagg.inputs.day_inputs import DayInputs
from flexagg.inputs.meters import Meters, demand_charges
from flexagg.inputs.run_inputs import RunInputs

# Most meters that bill a peak take the mean of a quarter-hour.
_METERED_MINUTES = 15
# A run that covers this share of a month has seen nearly all of its days.
_NEARLY_WHOLE_SHARE = 0.9
# Parts of months are warned of once they make up this share of the time that is billed.
_NOTABLE_SHARE = 0.1
# A peak that the run's end forces is warned of once it is this many times what the other stays need.
_NOTABLE_PEAK_RATIO = 1.1


def meter_notes(run: RunInputs) -> Iterator[Note]:
    """The notes of a run with meters."""
    meters = run.meters
    if meters is None:
        return
    yield from _what_is_billed(run, meters)
    if meters.periods:
        yield from _step_length(run)
        yield from _parts_of_months(meters)
        yield from _peak_forced_by_the_end(run)
    if meters.bus is None:
        return
    yield from _exports_without_a_fee(run, meters)
    if meters.periods or meters.fee_per_mwh.any():
        yield from _several_customers(run, meters.bus)
        yield from _shared_by_aggregators(run)
    if meters.periods:
        yield from _smooth_base_load(run)


def _what_is_billed(run: RunInputs, meters: Meters) -> Iterator[Note]:
    if meters.bus is not None:
        yield Note(
            f"Each of the {meters.count:,} buses with vehicles has a meter, which also counts its base load and PV. "
            "Fees and demand charges fall on its net import in each step, and an export earns the price without the "
            "fee. The cost is what the vehicles add to those bills."
        )
    else:
        whose = "Each aggregator's vehicles have" if run.scenario.competitors else "The fleet has"
        yield Note(f"{whose} one meter, wherever the vehicles stand. It counts no base load and no PV.")
    for charge in demand_charges(run.scenario.meter, run.prices):
        rates = [period.rate_per_kw_month for period in meters.periods if period.name == charge.name]
        if not rates:
            yield Note(f"No step of this run counts for '{charge.name}'.")
            continue
        rate = f"{min(rates):g}" if min(rates) == max(rates) else f"{min(rates):g} to {max(rates):g}"
        currency = run.prices.currency or "money"
        yield Note(f"'{charge.name}' costs {rate} {currency} for each kW of a meter's highest step in a month.")


def _step_length(run: RunInputs) -> Iterator[Note]:
    minutes = run.horizon.step_minutes
    if minutes == _METERED_MINUTES:
        return
    effect = "hide shorter peaks" if minutes > _METERED_MINUTES else "show peaks that it would even out"
    direction = "low" if minutes > _METERED_MINUTES else "high"
    yield Note(
        f"The demand charge falls on the highest step of {minutes} minutes. If the meter bills quarter-hours, as most "
        f"do, such steps {effect}, so the peaks may come out too {direction}. Set time.step_minutes to the meter's.",
        warning=True,
        kind="steps-unlike-the-meters",
        size=abs(minutes - _METERED_MINUTES),
    )


def _parts_of_months(meters: Meters) -> Iterator[Note]:
    shares = {period.month: period.share_of_month for period in meters.periods}
    parts = {month: share for month, share in shares.items() if share < _NEARLY_WHOLE_SHARE}
    if not parts:
        return
    covered = " and ".join(f"{share:.1%} of {month}" for month, share in parts.items())
    size = sum(parts.values()) / sum(shares.values())
    yield Note(
        f"The run covers {covered}, and pays that share of the demand charge on the peak that it saw. A whole month "
        "has more days on which to set a higher one, so that can change which strategy is cheapest. time.start and "
        "time.days can cover whole months.",
        warning=size >= _NOTABLE_SHARE,
        kind="part-of-a-month",
        size=size,
    )


def _peak_forced_by_the_end(run: RunInputs) -> Iterator[Note]:
    stays = run.stays
    forced_kw = least_peak_until_kw(stays.actual.take(stays.stays_on), run.horizon.edges_s[-1])
    otherwise_kw = even_peak_kw(stays.actual.take(~stays.stays_on))
    if forced_kw <= _NOTABLE_PEAK_RATIO * otherwise_kw:
        return
    yield Note(
        f"The run's end forces a peak: the vehicles that are still plugged in must draw {forced_kw:,.1f} kW or more "
        f"before it, while {otherwise_kw:,.1f} kW serves all other stays. So the demand charge may come out too high. "
        "Let time.start be an hour at which few vehicles are plugged in.",
        warning=True,
        kind="peak-forced-by-the-end",
        size=forced_kw - otherwise_kw,
    )


def _exports_without_a_fee(run: RunInputs, meters: Meters) -> Iterator[Note]:
    if meters.fee_per_mwh.any():
        return
    has_added_pv = run.street is not None and run.street.devices.pv_rating_kw.any()
    if has_added_pv or run.stays.actual.can_discharge or (DayInputs(run).other_load_kw < 0).any():
        yield Note(
            "There are no fees, so an export earns all that an import costs, and energy used behind one's own meter "
            "saves nothing on its price. Give what an export earns as the price, and the rest as prices.fees.",
            warning=True,
            kind="exports-earn-the-whole-price",
        )


def _several_customers(run: RunInputs, meter_bus: Ints) -> Iterator[Note]:
    """Buses whose loads stand for several households. One that the scenario lists as a connection is one customer."""
    feeder = run.feeder
    by_load = households_by_load(feeder, run.scenario.fleet.household_kw)
    households = np.bincount(feeder.positions(feeder.loads.bus), by_load, len(feeder.buses))
    is_a_connection = np.asarray((Connections.of(feeder, run.scenario.limits.connections).meters > 0).any(axis=0))
    positions = feeder.positions(meter_bus)
    has_several = (households[positions] > 1) & ~is_a_connection[positions]
    if not has_several.any():
        return
    count = int(has_several.sum())
    yield Note(
        f"At {count:,} of the {len(meter_bus):,} metered buses (first: {meter_bus[has_several][0]}), there are several "
        "loads or one larger than a house's. If those are several customers, one meter evens out their peaks and nets "
        "one's PV against another's load, so the vehicles' bill is not what their owners would pay.",
        warning=True,
        kind="several-households-under-one-meter",
        size=count,
    )


def _shared_by_aggregators(run: RunInputs) -> Iterator[Note]:
    payers = run.payers
    pays = payers.share > 0
    meter, _ = np.unique([payers.meter[pays], payers.owner[pays]], axis=1)
    shared = int(np.count_nonzero(np.bincount(meter) > 1))
    if shared:
        yield Note(
            f"At {shared:,} of the meters, several aggregators have vehicles. Each plans as if its own were the only "
            "ones there. They share that meter's demand charges by their vehicles' needs, whoever sets the peak.",
            warning=True,
            kind="meters-shared-by-aggregators",
            size=shared,
        )


def _smooth_base_load(run: RunInputs) -> Iterator[Note]:
    is_measured = bool(run.scenario.base_load.file or run.feeder.time_series)
    if not is_measured and (DayInputs(run).other_load_kw > 0).any():
        yield Note(
            "The meters' base load has an assumed, smooth shape. A single customer has higher peaks of its own, under "
            "which vehicles can charge for nothing, so what they add to a demand charge may come out too high. "
            "base_load.file gives measured load.",
            warning=True,
            kind="smooth-base-load-at-meters",
        )
