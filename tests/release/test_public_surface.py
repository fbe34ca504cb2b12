from pathlib import Path

from public_surface import facts, signature_facts

RECORDS = sorted(Path(__file__).with_name("surface").glob("*.txt"))
# What a release said, and the fact that has taken its place. Each keeps released programs working.
SUCCESSORS = {
    # --out has got a default.
    "flexagg hosting-capacity requires only (--out)": "flexagg hosting-capacity requires only ()",
    # Both engines give the same verdicts, and pandapower checks the other's extremes in every run.
    "key grid.engine has the default 'pandapower'": "key grid.engine has the default 'auto'",
    # Unless it is given, grid-aware plans on exact offers, which save more. Stored scenarios say 8, and keep that.
    "key aggregator.batteries_per_zone has the default 8": "key aggregator.batteries_per_zone has the default None",
}


def test_nothing_that_a_release_offered_has_gone_or_changed(tmp_path):
    today = facts(tmp_path)
    today |= {old for old, new in SUCCESSORS.items() if new in today}
    lost = {path.stem: sorted(set(path.read_text(encoding="utf-8").splitlines()) - today) for path in RECORDS}
    assert lost == {"0.1.0": [], "0.2.0": [], "0.3.0": []}


def test_only_an_optional_addition_keeps_a_signature():
    released = set(signature_facts("f", lambda a, b=1: None))
    assert released <= set(signature_facts("f", lambda a, b=1, c=2, *, d=3: None))
    for changed in (lambda a, b=2: None, lambda a, c=0, b=1: None, lambda a, b=1, *, c: None, lambda a: None):
        assert not released <= set(signature_facts("f", changed))
