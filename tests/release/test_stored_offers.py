"""Each archive holds a made-up fleet's offers as one format version wrote them. An archive is never made again."""

import shutil
from pathlib import Path

import pytest
from cases import assert_admissible

import flexagg

ARCHIVES = sorted(Path(__file__).with_name("stored").glob("offers/*.zip"))


@pytest.mark.parametrize("name", ["exact", "split"])
@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.stem)
def test_an_offer_is_proved_and_dispatched_by_its_policy(archive, name, tmp_path):
    shutil.unpack_archive(archive, tmp_path)
    fleet, found = flexagg.read_fleet(tmp_path / "fleet.csv"), flexagg.load_aggregation(tmp_path / name)
    plan = flexagg.plan_arbitrage(found.offer, range(found.offer.horizon.steps))
    assert_admissible(fleet, found.offer.horizon, found.dispatch(plan), plan.sum(0))
    assert "policy" in flexagg.check_offer(fleet, found.offer, found.policy).message
