import shutil
from xml.etree import ElementTree

import pytest
import tomli_w
from cases import scenario_on, street
from playwright.sync_api import sync_playwright

import flexagg
from flexagg.strategies.built_in.registry import BUILT_IN

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
NAME = "</script><script>alert(1)</script> $x^$ 変"
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")


class Idle(flexagg.Strategy):
    def dispatch(self, now):
        return 0 * now.max_power_kw


def assert_fits_and_shows_its_figures(page):
    page.eval_on_selector_all("details", "all => all.forEach(each => each.open = true)")
    overflows = page.eval_on_selector_all("html, .scrolls", "all => all.map(e => e.scrollWidth > e.clientWidth)")
    assert not any(overflows)
    image_widths = page.eval_on_selector_all("img", "all => all.map(img => img.naturalWidth)")
    assert image_widths
    assert all(image_widths)


@pytest.fixture
def opened():
    """Opens a folder's report. Every page must be offline, free of errors, and fit a phone, a tablet and a desktop."""
    faults = []
    opened_urls = []

    def note_fault(fault):
        faults.append(fault)

    def check_request(request):
        is_embedded = request.url.startswith(("data:", "blob:"))
        if not is_embedded and request.url != opened_urls[-1]:
            faults.append(request.url)

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, note_fault)
        page.on("request", check_request)

        def open_report(folder):
            opened_urls.append((folder / "report.html").as_uri())
            for width in (360, 740, 1000):
                page.set_viewport_size({"width": width, "height": 900})
                page.goto(opened_urls[-1])
                assert_fits_and_shows_its_figures(page)
            if page.query_selector("#map"):
                page.wait_for_selector("#clock:not(:empty)")
            return page

        yield open_report
    assert not faults


def fleet_file(folder, ev_id, power_kw):
    header = "ev_id,arrival,departure,max_power_kw,energy_min_kwh,energy_max_kwh,bus\n"
    row = f"{ev_id},2025-01-15T18:00+01:00,2025-01-16T06:00+01:00,{power_kw},{power_kw},{power_kw},50"
    (folder / "fleet.csv").write_text(header + row, encoding="utf-8")
    return {"fleet.size": None, "fleet.file": folder / "fleet.csv"}


def test_names_are_text_and_the_map_follows_its_controls(opened, tmp_path):
    net = street()
    net.bus["name"] = net.trafo["name"] = net.line["name"] = NAME
    keys = scenario_on(net, tmp_path) | fleet_file(tmp_path, NAME, 110)
    result = flexagg.run(keys, strategies=["immediate", "exact", Idle], out=tmp_path / "out")
    page = opened(tmp_path / "out")
    assert page.inner_text("#clock") == "Wed 18:00"
    assert NAME in page.inner_text("#verdicts")
    assert NAME in page.inner_text("#short + details")
    assert NAME in page.inner_text("#violations + details")
    page.select_option("#strategy", "exact")
    pictures = set()
    for step, clock in ((0, "Wed 12:00"), (15, "Thu 03:00")):
        page.fill("#step", str(step))
        assert page.inner_text("#clock") == clock
        pictures.add(page.evaluate("document.getElementById('map').toDataURL()"))
    assert f"{result.summary.max_trafo_loading_percent['exact']:.0f}% loaded" in page.inner_text("#reading")
    page.click("#zoom-in")
    pictures.add(page.evaluate("document.getElementById('map').toDataURL()"))
    page.hover("#map")
    assert len(pictures) == 3
    assert NAME in page.inner_text("#reading")
    assert "worst" not in page.inner_text("#reading")


def test_ten_strategies_each_have_their_own_line_and_every_figure_is_saved(opened, tmp_path):
    keys = scenario_on(street(), tmp_path, time__step_minutes=120)
    flexagg.run(keys, strategies=[*BUILT_IN, Idle], out=tmp_path / "out")
    swatches = opened(tmp_path / "out").eval_on_selector_all("#verdicts .swatch", "all => all.map(e => e.innerHTML)")
    assert len(set(swatches)) == 10
    drawings = sorted((tmp_path / "out/figures").glob("*.svg"))
    assert {path.stem.removesuffix("-2") for path in drawings} == {"charging", "plans", "feeder", "elements", "map"}
    assert all(path.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for path in drawings)
    assert {"Idle", "Fleet power (kW)", "Thu 16"} <= set(ElementTree.parse(drawings[0]).getroot().itertext())


def test_no_vehicles_and_failed_steps_are_told(opened, tmp_path):
    keys = scenario_on(street(), tmp_path, strategies=["immediate"])
    flexagg.run(keys, {"fleet.size": 0}, out=tmp_path / "none")
    assert "no vehicles" in opened(tmp_path / "none").inner_text("h1")
    flexagg.run(keys | fleet_file(tmp_path, "lorry", 9000), out=tmp_path / "failed")
    page = opened(tmp_path / "failed")
    page.fill("#step", "6")
    assert "no power-flow solution in 1 of 24" in page.inner_text("h1")
    assert "no solution" in page.inner_text("#reading")


def test_study_reports(opened, tmp_path):
    net = street()
    net.trafo["name"] = NAME
    keys = scenario_on(net, tmp_path, strategies=["immediate", "exact"])
    sweep = {"fleet.size": [5, 40], "fleet.preset": ["residential", "depot"]}
    (tmp_path / "study.toml").write_text(tomli_w.dumps({"seeds": 2, "set": keys, "sweep": sweep}))
    flexagg.run_study(tmp_path / "study.toml", tmp_path / "sweep")
    page = opened(tmp_path / "sweep")
    assert "4 of 8 runs under exact" in page.inner_text("header")
    assert NAME in page.inner_text("body")
    assert "pandapower checked every run" in page.inner_text("#referee")
    found = flexagg.hosting_capacity(keys, {"fleet.plug_in": "all"}, out=tmp_path / "capacity", seeds=3, max_size=60)
    page = opened(tmp_path / "capacity")
    assert f"hosts {found.capacity.vehicles[0]} vehicles under immediate" in page.inner_text("h1")
    assert "pandapower checked the runs that decide the capacity" in page.inner_text("#referee")
