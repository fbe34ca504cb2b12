"""A grid in the UCTE data exchange format."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from pandapower.converter.ucte.from_ucte import from_ucte_dict
from pandapower.converter.ucte.ucte_parser import UCTEParser

from flexagg.base.errors import InputError
from flexagg.base.notes import Note
from flexagg.grid.nets.converting.source import START_VALUES, UNRATED_MVA, Source, note_on, read_text

_ELEMENT_KEY = ["node1", "node2", "order_code"]
_REAL_STATUS_OF_EQUIVALENT = {1: 0, 9: 8}
_VOLTAGE_CONTROLLING_TYPES = (2, 3)


def read_ucte(path: Path) -> Source:
    parser = _parsed(path)
    records = parser.get_data()
    _check_nodes(records, path)
    notes = _losses(records)
    _restate(records)
    net = from_ucte_dict(parser, slack_as_gen=False, clip_small_x_values=False)
    # A transformer without a current limit is held to its rated power.
    net.trafo["df"] = net.trafo.df.where(net.trafo.df > 0, 1.0)
    net.bus["name"] = net.bus.name.where(net.bus.name != "", net.bus.ucte_name)
    nodes = records["N"]
    # Elsewhere the voltage is a set-point, which any power flow meets.
    voltage_kv = nodes.voltage.where(~nodes.node_type.isin(_VOLTAGE_CONTROLLING_TYPES))
    return Source(net, notes, voltage_kv / net.bus.vn_kv, "the file's node voltages", START_VALUES)


def _parsed(path: Path) -> UCTEParser:
    """The parser takes a blank line for a record, and knows only this machine's encoding."""
    lines = [line for line in read_text(path).split("\n") if line.strip(" \t\x1a")]
    if "##N" not in map(str.strip, lines):
        raise InputError(f"{path} is no UCTE file: it has no block of nodes, which starts with ##N.")
    with TemporaryDirectory() as folder:
        (copy := Path(folder, "grid.uct")).write_text("\n".join(["##C", *lines]), errors="replace")
        parser = UCTEParser(str(copy))
        parser.parse_file()
    return parser


def _check_nodes(records: dict[str, pd.DataFrame], path: Path) -> None:
    nodes = records["N"].node
    if len(twice := nodes[nodes.duplicated()]):
        raise InputError(f"{path} has the node {twice.iloc[0]} twice.")
    used = {node for block in ("L", "T", "R") for end in ("node1", "node2") for node in records[block][end]}
    if unknown := sorted(used - set(nodes)):
        raise InputError(f"{path} has a line or a transformer at '{unknown[0]}', which is not among its nodes.")


def _losses(records: dict[str, pd.DataFrame]) -> list[Note]:
    lines, taps = records["L"], records["R"]
    regulated = taps[taps.phase_reg_u.notna() | taps.angle_reg_p.notna()]
    return [
        *note_on(_names(regulated), "Transformers stay at their stored taps, and do not regulate"),
        *note_on(_names(records["TT"]), "Tables of impedance by tap (##TT) are left out"),
        *note_on(_names(lines[lines.x < 0]), "Lines of negative reactance lose their charging and their rating"),
    ]


def _names(elements: pd.DataFrame) -> list[str]:
    return list(dict.fromkeys(" ".join(key) for key in elements[_ELEMENT_KEY].to_numpy()))


def _restate(records: dict[str, pd.DataFrame]) -> None:
    """Put the records in an equivalent form, where pandapower's converter would drop or misread them."""
    # It drops a load or a generator of which P or Q is blank.
    records["N"] = records["N"].fillna(dict.fromkeys(("p_load", "q_load", "p_gen", "q_gen"), 0.0))
    lines = records["L"] = records["L"].fillna({"b": 0.0})
    transformers = records["T"] = records["T"].fillna({"b": 0.0, "g": 0.0, "s": UNRATED_MVA})
    # It makes impedances of equivalent lines, and of transformers without taps inside one voltage level.
    # Those have no rating and no ratio, and their susceptance is read in the wrong unit.
    lines["status"] = lines.status.replace(_REAL_STATUS_OF_EQUIVALENT)
    lines.loc[lines.x < 0, "b"] = 0.0
    taps = records["R"] = transformers[_ELEMENT_KEY].merge(records["R"], how="left", on=_ELEMENT_KEY)
    has_no_taps = taps.phase_reg_delta_u.isna() & taps.angle_reg_delta_u.isna()
    taps.loc[has_no_taps, ["phase_reg_delta_u", "phase_reg_n", "phase_reg_n2"]] = 0.0
