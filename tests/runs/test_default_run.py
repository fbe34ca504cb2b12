import flexagg


def test_only_grid_aware_holds_and_the_report_is_small_and_can_be_made_again(tmp_path):
    summary = flexagg.run("default", out=tmp_path).summary
    saving = summary.cost["immediate"] - summary.cost
    assert summary.violation_steps.astype(bool).tolist() == [True, True, True, False]
    assert not summary.vehicles_short.any()
    assert saving["grid-aware"] > 0.92 * saving["exact"]
    page = (tmp_path / "report.html").read_bytes()
    assert len(page) < 5_000_000
    assert b"The vehicles and prices are made up." in page
    (tmp_path / "report.html").unlink()
    assert flexagg.write_report(tmp_path).read_bytes() == page
