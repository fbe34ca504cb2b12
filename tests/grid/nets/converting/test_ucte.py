import numpy as np
import pandapower as pp
import pytest
from foreign_grids import said, solved_pu, written

from flexagg.base.errors import InputError
from flexagg.grid.nets.converting.ucte import read_ucte

# Made up, with blank lines and fields, an equivalent line, and a transformer inside one voltage level.
GRID = """##C 2007.05.01
##N
##ZDE
DNORD_21 Nördlich     0 3 225.00
DSUED_21              0 0 221.00 40.0000
DSUED_22              0 0        10.0000 5.00000
DSUED_51              0 0        30.0000 10.0000 -5.0000 0.00000

##L
DNORD_21 DSUED_21 1 1 3.0000 20.000 150.0000    900
##T
DSUED_21 DSUED_22 1 0 220.0 225.0 100.0 0.4840 48.400 0.000000 0.0000
DSUED_51 DSUED_21 1 0 110.0 220.0 100.0 0.1210 12.100 0.000000 0.0000    500
##R
DSUED_51 DSUED_21 1 1.500 10  -2 110.0

"""


def test_a_file_equals_the_net_built_by_hand(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [220, 220, 220, 110])
    pp.create_ext_grid(net, 0, 225 / 220)
    pp.create_loads(net, [1, 2, 3], [40, 10, 25], [0, 5, 10])
    pp.create_line_from_parameters(net, 0, 1, 1, 3, 20, 150e3 / (100 * np.pi), 0.9)
    pp.create_transformers_from_parameters(
        net, [2, 1], [1, 3], 100, [225, 220 * 0.97], [220, 110], 0.1, np.hypot(10, 0.1), 0, 0
    )
    (tmp_path / "grid.uct").write_text(GRID, encoding="cp1252", newline="\r\n")
    read = read_ucte(tmp_path / "grid.uct")
    assert solved_pu(read.net) == pytest.approx(solved_pu(net), abs=1e-8)
    assert list(read.net.bus.name[:2]) == ["Nördlich", "DSUED_21"]
    assert read.voltage_pu.dropna().to_dict() == {1: 221 / 220}
    assert "do not regulate: DSUED_51 DSUED_21 1" in said(read.notes)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("##N", "", "no block of nodes"),
        ("DNORD_21 DSUED", "DWEST_21 DSUED", "at 'DWEST_21'"),
        ("DSUED_22     ", "DSUED_21     ", "DSUED_21 twice"),
    ],
)
def test_a_broken_file_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_ucte(written(tmp_path, "grid.uct", GRID.replace(old, new)))
