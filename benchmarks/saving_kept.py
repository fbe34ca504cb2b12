"""The share of the exact saving that an offer keeps, on made-up fleets and made-up price days."""

import numpy as np

import flexagg
from flexagg.config.inputs import Inputs

for preset, start in (("residential", "12:00"), ("workplace", "00:00"), ("depot", "12:00")):
    inputs = Inputs(
        flexagg.load_scenario({"fleet.preset": preset, "time.start": f"2025-01-15 {start}"}), on_feeder=False
    )
    fleet, horizon = inputs.fleet, inputs.horizon
    noise = np.repeat(np.random.default_rng(0).normal(size=(30, 24)), 4, axis=1)
    at_once = flexagg.immediate_schedule(fleet, horizon).sum(axis=0)
    for batteries in (1, 16):
        offer, shares = flexagg.aggregate(fleet, horizon, batteries=batteries).offer, []
        for days in (inputs.prices.price_per_mwh + 8 * noise, 100 + 20 * noise):
            kept = sum((at_once - flexagg.plan_arbitrage(offer, day).sum(axis=0)) @ day for day in days)
            exact = sum((at_once - flexagg.cheapest_schedule(fleet, horizon, day).sum(axis=0)) @ day for day in days)
            shares.append(kept / exact)
        print(f"{preset}, {batteries} batteries: {shares[0]:.0%} on shaped days, {shares[1]:.0%} on noise")
