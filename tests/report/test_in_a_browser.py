import shutil

import pytest
from cases import scenario_on, street
from playwright.sync_api import sync_playwright

import flexagg

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
NAME = "</script><script>alert(1)</script> $x^$"


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
def test_the_page_is_offline_free_of_errors_and_shows_names_as_text(tmp_path):
    net = street()
    net.bus["name"] = net.trafo["name"] = NAME
    flexagg.run(scenario_on(net, tmp_path), strategies=["immediate", "exact"], out=tmp_path / "out")
    faults, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page(viewport={"width": 400, "height": 800})
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "out/report.html").as_uri())
        page.wait_for_selector("#clock:not(:empty)")
        page.select_option("#strategy", "exact")
        pictures = set()
        for step, clock in (("0", "Wed 12:00"), ("15", "Thu 03:00")):
            page.fill("#step", step)
            assert page.inner_text("#clock") == clock
            pictures.add(page.evaluate("document.getElementById('map').toDataURL()"))
        page.hover("#map")
        assert len(pictures) == 2 and NAME in page.inner_text("#hover") and NAME in page.inner_text("dl")
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
    assert not faults and not [url for url in requests[1:] if not url.startswith(("data:", "blob:"))]
