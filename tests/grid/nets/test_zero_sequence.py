import numpy as np
import pytest
from feeder_cases import BY_PHASE, charging, feeder_warnings, grid_on, village

TYPICAL = BY_PHASE | {"grid.zero_sequence": "typical"}


def bare_village(group=None):
    net = village()
    net.line = net.line.drop(columns=["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"])
    net.trafo = net.trafo.drop(columns=["vk0_percent", "vkr0_percent", "mag0_percent"]).assign(vector_group=group)
    net.ext_grid["s_sc_max_mva"] = np.nan
    net.load["scaling"] = 0
    return net


@pytest.mark.parametrize("group", [None, "Yzn5"])
def test_one_phase_drops_as_over_a_phase_and_a_neutral_alike(group):
    grid = grid_on(bare_village(group), **TYPICAL)
    drop_pu = 1 - grid.flows(charging(grid, [2], phases="a")).voltage_pu[0, :, 0]
    pu_per_ohm = 2000 / (400**2 / 3)
    assert drop_pu[3] - drop_pu[1] == pytest.approx(2 * 0.04 * pu_per_ohm, rel=0.02)
    assert drop_pu[1] == pytest.approx(0.015 * pu_per_ohm, rel=0.2)


def test_only_what_is_missing_is_assumed_and_it_is_stated():
    net = bare_village()
    net.line["r0_ohm_per_km"] = [0.5, np.nan]
    grid = grid_on(net, **TYPICAL)
    assert list(grid.feeder.net.line.r0_ohm_per_km) == [0.5, 0.8]
    for words in ("r0_ohm_per_km = 4 × r_ohm_per_km", "s_sc_max_mva = 100", "vector_group = Dyn"):
        assert words in feeder_warnings(grid)
    assert "rx_max" not in feeder_warnings(grid)
