"""Made-up fleets with every kind of stay that is easy to get wrong."""

import numpy as np
from cases import fleet_of


def awkward_fleet(seed, size, hours=8):
    """Part-steps, stays within a step or past the horizon, no need, no slack, no power, and wide energy ranges."""
    draw = np.random.default_rng(seed)

    def often_round(values, unit):
        return np.where(draw.random(size) < 0.4, np.ceil(values / unit) * unit, values)

    arrival = often_round(draw.uniform(-1, hours + 0.5, size), 0.125)
    stay = often_round(draw.uniform(0.01, 1, size) * draw.choice([0.3, hours, hours], size), 0.125)
    power = draw.choice([0, 3.7, 4, 11, 22, 150], size)
    least = np.clip(often_round(draw.uniform(-0.1, 1.1, size) * stay, 0.125), 0, stay) * power
    optional = often_round(draw.choice([0, 0.3, 3], size) * draw.random(size), 0.125) * power
    return fleet_of(*zip(arrival, arrival + stay, power, least, least + optional, strict=True))
