"""Each row of docs/reference/elements.md, against plain pandapower."""

import re
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from element_cases import CASES
from feeder_cases import BY_PHASE, ENGINES, grid_on, village

import flexagg
from flexagg.grid.limits.element_limits import element_limits

PAGE = (Path(__file__).parents[2] / "docs/reference/elements.md").read_text(encoding="utf-8")
MODES = [*({"grid.engine": engine} for engine in ENGINES), BY_PHASE]


def plain_results(net, grid, flows):
    """Voltages, loadings and losses. pandapower has no control by phase, so there it is given the positions."""
    if grid.feeder.phases == 1:
        pp.runpp(net, numba=False, run_control=True, init_vm_pu=1.0)
        voltage_pu = net.res_bus[["vm_pu"]]
        branches = [net.res_line, net.res_trafo, net.res_trafo3w]
    else:
        grid.feeder.taps.write(net, flows.tap_pos[-1])
        pp.runpp_3ph(net, numba=False)
        voltage_pu = net.res_bus_3ph.filter(regex="^vm_")
        branches = [net.res_line_3ph, net.res_trafo_3ph]
    losses_kw = 1000 * sum(np.nansum(table.filter(regex="^pl_").to_numpy(float)) for table in branches)
    return voltage_pu.to_numpy(float), np.concatenate([table.loading_percent for table in branches]), losses_kw


def last_flows(grid):
    """Balanced, a heavier step comes first, so that anything that the engine keeps from it would show."""
    if grid.feeder.taps_can_move or grid.feeder.phases == 3:
        return grid.reference
    return grid.feeder.engine.solve(np.concatenate([1.5 * grid.base_kva, grid.base_kva]), fresh=True)


def assert_limits_and_warnings(grid, limits, outcome, keys):
    own_limits = element_limits(grid.feeder, grid.limits)
    for name, values in limits.items():
        assert getattr(own_limits, name) == pytest.approx(values), keys
    of_base_load = [note for note in grid.notes if outcome.naming and outcome.naming in note.text]
    notes = [*grid.feeder.notes, *own_limits.notes, *of_base_load]
    warnings = " ".join(note.text for note in notes if note.warning)
    assert outcome.naming in warnings, keys
    assert bool(warnings) == (outcome.word == "warned"), keys


def assert_last_step_is(flows, plain, keys):
    voltage_pu, loading_percent, losses_kw = plain
    assert flows.converged[-1], keys
    assert np.isfinite(voltage_pu).any(), keys
    np.testing.assert_allclose(flows.voltage_pu[-1], voltage_pu, atol=1e-6, err_msg=str(keys))
    found = np.nan_to_num(flows.loading_percent[-1])
    np.testing.assert_allclose(found[: len(loading_percent)], np.nan_to_num(loading_percent), atol=1e-2)
    assert flows.losses_kw[-1] == pytest.approx(losses_kw, abs=1e-3), keys


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("title", CASES)
def test_a_row_holds(title):
    add, outcomes, taken_as, own_keys, limits = CASES[title]
    net = village()
    add(net)
    expected = {}
    by_pandapower, by_power_grid_model, by_phase = outcomes
    engine_of_auto = "pandapower" if by_power_grid_model.word == "refused" else "current-iteration"
    for keys, outcome in zip(MODES, [by_pandapower, by_power_grid_model, by_pandapower, by_phase], strict=True):
        if outcome.word == "refused":
            with pytest.raises(flexagg.InputError, match=outcome.naming):
                grid_on(net, **keys)
            continue
        grid = grid_on(net, **keys, **own_keys)
        assert_limits_and_warnings(grid, limits, outcome, keys)
        flows = last_flows(grid)
        if grid.feeder.phases not in expected:
            plain = deepcopy(net)
            taken_as(plain)
            expected[grid.feeder.phases] = plain_results(plain, grid, flows)
        assert_last_step_is(flows, expected[grid.feeder.phases], keys)
        if grid.feeder.phases == 1:
            assert grid.feeder.engine_name == keys["grid.engine"].replace("auto", engine_of_auto)
            bus_kva = np.nan_to_num(flows.bus_power_kva[-1])
            np.testing.assert_allclose(bus_kva, expected.setdefault("bus_kva", bus_kva), atol=1e-3)


def test_the_pages_rows_are_the_cases():
    rows = re.findall(r"^\| (.+?)" + r" \| (modelled|warned|refused)" * 3 + r" \|", PAGE, re.MULTILINE)
    assert sorted(rows) == sorted((title, *(each.word for each in case.outcomes)) for title, case in CASES.items())


def test_the_page_names_every_table_of_pandapowers():
    tables = [name for name, part in village().items() if isinstance(part, pd.DataFrame)]
    assert len(tables) > 30
    assert not [name for name in tables if not re.match("_|res_", name) and f"`{name}`" not in PAGE]
