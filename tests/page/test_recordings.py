import re

import numpy as np
from playwright.sync_api import expect

from tests.page.driving import press
from tests.rig.imported import gpx_with_rate

START_MS = 1_750_000_000_000


def choose(page, *files):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Add a recording").tap()
    chooser.value.set_files(files)


def figure(page, name):
    return page.locator(".summary dt", has_text=name).locator("+ dd")


def test_a_straps_file_and_a_watchs_become_drills_on_a_phone(
    team, open_page, check_screen, data, tmp_path
):
    link = f"{team.url}/#token={team.token('handler')}"
    page = open_page(link, has_touch=True, timezone_id="Europe/Berlin", locale="en-GB")
    page.get_by_role("link", name="Log").first.tap()

    strap = data / "exports" / "elite_hrv_rr_ms.txt"
    choose(page, strap)
    expect(page.locator(".importing")).to_contain_text("It does not say when it began.")
    expect(page.get_by_label("Time zone")).to_have_value("Europe/Berlin")
    check_screen(page)
    page.get_by_label("It began at").fill("2024-07-01T14:00")
    page.get_by_role("button", name="Add", exact=True).tap()
    expect(page.locator(".drill-head")).to_contain_text(re.compile("1 Jul.*2024.*14:00"))
    (entry,), rr_ms = team.items("log"), np.loadtxt(strap)
    assert (entry["start_ms"], entry["duration_s"]) == (
        1_719_835_200_000,
        round(rr_ms.sum() / 1000),
    )
    assert abs(entry["mean_bpm"] - 60_000 / rr_ms.mean()) < 1.5

    (watch := tmp_path / "watch.gpx").write_text(gpx_with_rate(START_MS, [150] * 120 + [90] * 120))
    page.get_by_role("link", name="Back to the log").tap()
    expect(page.locator(".log-count")).to_have_text("1 of 1 drill")
    page.context.set_offline(True)
    choose(page, watch)
    expect(page.locator(".importing")).to_contain_text("Waiting for coverage")
    page.context.set_offline(False)
    expect(page.locator(".drill-head")).to_contain_text(re.compile("15 Jun.*2025.*17:06"))
    expect(figure(page, "Mean")).to_contain_text("120")
    expect(figure(page, "Distance")).to_contain_text(re.compile(r"4[78]\d"))
    check_screen(page)

    press(page, "Take back")
    press(page, "Yes, take back")
    expect(page.locator(".log-count")).to_have_text("1 of 1 drill")
    assert team.items("track") == []
