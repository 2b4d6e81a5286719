"""A dog that is heard by radio, and a service in a van."""

import re

from playwright.sync_api import expect

from k9_gateway.radio.cipher import Cipher, secret_of
from k9_gateway.radio.messages import Position, Report, Summary, encode_report
from k9_models.alerts.episode import AlertEpisode
from tests.page.driving import LINE_HZ, heard, press, until
from tests.page.glancing import POSITION, good_second, say_effort, say_rates
from tests.rig.browser import PLAIN_HOST
from tests.rig.servers import steady_beats, this_second

# Some phones say so on a Wi-Fi that has no internet.
NO_INTERNET = "Object.defineProperty(navigator, 'onLine', { value: false });"


class Relay:
    """Seals reports as the dog's gateway does, and hands them to the service."""

    def __init__(self, team, dog="rex"):
        self._cipher = Cipher(secret_of(team.token("device", dog)))
        self._client = team.client(team.token("handler"))
        self._stamp_s = 0

    def report(self, t_ms, bpm, *episodes, north_m=0):
        """Without a rate, the electrodes find no beats."""
        fields = dict.fromkeys(Summary._fields) | {"t_ms": t_ms, "hr_bpm": bpm, "coverage": 1}
        fields |= {"signal": "ok", "no_beats": False, "battery_mv": 3900}
        if bpm is None:
            fields |= {"signal": "noise", "no_beats": True, "untrusted": "no_beats", "coverage": 0}
        fix = Position(t_ms, 47.37 + north_m / 111_000, 8.54, 4)
        report = Report(Summary(**fields), fix, clock_is_set=True, episodes=episodes)
        # A packet counts only if its stamp is later than the last one's.
        stamp_s = self._stamp_s = max(this_second() // 1000, self._stamp_s + 1)
        packet = self._cipher.seal(encode_report(report, stamp_s), stamp_s)
        self._client.post("/v1/radio", json={"packets": [packet.hex()]}).raise_for_status()


def dots(page):
    return page.locator(".heart-dots").get_attribute("d").count("M")


def at_van(script, radio="open"):
    script.page.evaluate("(state) => { service.radio = state }", radio)
    script.wait(2)


def test_summaries_and_an_arrest_reach_a_phone_without_internet(team, open_page, check_screen):
    relay, url = Relay(team), team.url.replace("127.0.0.1", PLAIN_HOST)
    page = open_page(f"{url}/#token={team.token('handler')}", script=NO_INTERNET, has_touch=True)
    expect(page.locator("[data-dog=rex]")).to_be_visible()
    page.evaluate("dispatchEvent(new Event('offline'))")
    relay.report(first_ms := this_second() - 12_000, 150)
    expect(page.locator(".now[data-zone]")).to_contain_text("150bpm, by radio")
    expect(page.locator(".map-age")).to_have_text(re.compile(r"^\d+ s ago by radio$"))
    until(page, lambda: dots(page) == 1)
    team.post(steady_beats(first_ms + 2000, 30))
    until(page, lambda: dots(page) == 0)

    now_ms = this_second()
    relay.report(now_ms, None, AlertEpisode("no_heartbeat", now_ms, now_ms - 8000, 150))
    row = page.locator("#alerts .heartbeat")
    expect(row).to_contain_text("by radio")
    expect(row.get_by_role("button", name="Acknowledge stops buzzer")).to_be_in_viewport(ratio=1)
    page.locator("#more").tap()
    expect(row).to_contain_text("Last position by radio")
    check_screen(page)
    page.get_by_role("button", name="Silence this phone only").tap()
    expect(row).to_contain_text("Silenced on this phone only")
    row.get_by_role("link", name="Details").tap()
    expect(page.get_by_text("by radio, which carries no ECG")).to_be_visible()

    def is_acknowledged():
        return next(a for a in team.items("alerts") if a["kind"] == "no_heartbeat")["acknowledged"]

    assert not is_acknowledged()
    row.get_by_role("button", name="Acknowledge").tap()
    until(page, is_acknowledged)


def test_a_summary_counts_for_45_s_and_nothing_reassures_from_older_batches(team, scripted):
    second, script = good_second(team), scripted("handler")
    page, hero = script.page, script.page.locator(".hero")
    page.locator("[data-dog=rex]").click()
    say_rates(script, second, 100)
    say_effort(script, "ready", 30, fall_bpm={"60": 44})
    script.say("cue", since_ms=script.now(), until_ms=script.now() + 30_000)
    expect(page.locator(".effort")).to_contain_text("Ready0:30")
    script.wait(2)
    say_rates(script, second, 130, by_radio=True, breaths_per_min=40)
    # A batch that is older than the summary does not take its place.
    say_rates(script, second, 101, t_ms=script.now() - 1000)
    script.wait(44)
    expect(hero.locator(".now[data-zone]")).to_contain_text("130bpm, by radio")
    expect(hero.locator(".age")).to_have_text("44 s ago")
    expect(hero).to_have_attribute("data-level", "fine")
    expect(page.locator(".effort")).to_contain_text("Effort unknownNot measured by radio")
    expect(page.locator(".effort dd")).to_have_text(["\N{EN DASH}"] * 5)
    expect(page.locator("#calm")).to_contain_text("Watching rex")
    script.wait(2)
    expect(page.locator(".hero.stale")).to_contain_text("No radio contact")
    expect(page.locator("#calm")).to_contain_text("No live heart rate")

    say_rates(script, second, 131, by_radio=True)
    script.say("cue", since_ms=script.now(), until_ms=script.now() + 30_000)
    script.wait(1)
    expect(hero.locator(".bpm")).to_have_text("131")
    expect(hero.locator(".cue")).to_be_hidden()
    script.cut()
    script.wait(0.5)
    expect(page.locator(".hero.stale")).to_contain_text("No answer from the service")
    script.mend()
    say_rates(script, second, 102)
    expect(hero.locator(".unit")).to_have_text("bpm")
    script.wait(5)
    expect(page.locator(".hero.stale")).to_contain_text("Waiting for data")


def test_the_map_joins_radio_fixes_and_gives_their_age(team, scripted):
    script = scripted("viewer")
    page = script.page
    page.route("**/track/outline?*", lambda route: route.abort())
    for north_m in (0, 40, 80):
        fix = POSITION | {"lat": 47.37 + north_m / 111_000, "lon": 8.54 + north_m**2 / 1e7}
        script.say("position", **fix, t_ms=script.now(), source="radio")
        expect(page.locator(".map-dog")).to_be_attached()
        script.wait(30)
    expect(page.locator(".map-track")).to_have_attribute("d", re.compile(r"^M[^M]+L[^M]+L[^M]+$"))
    expect(page.locator(".map-dog:not(.old)")).to_have_text("rex 30 s ago")
    script.wait(16)
    expect(page.locator("li.old")).to_contain_text("Last fix by radio 46 s ago")


def test_at_a_van_the_page_stays_awake_and_rings_for_a_lost_radio_or_line(team, scripted):
    second, script = good_second(team), scripted("handler")
    page, note = script.page, script.page.locator(".van")
    expect(note).to_be_hidden()
    at_van(script)
    note.locator("summary").click()
    expect(note.get_by_text("Push, ntfy.sh and webhooks outside the van")).to_be_visible()
    expect(page.locator("#calm")).to_contain_text("Keep this page open")
    assert page.evaluate("locks") == 0
    say_rates(script, second, 130, by_radio=True)
    script.wait(1)
    until(page, lambda: page.evaluate("locks") == 1)
    press(page, "Field check", "link")
    expect(page.get_by_text("Yes, while this page is open.")).to_be_visible()
    expect(page.get_by_text("Yes, by radio: rex was at 130 bpm")).to_be_visible()

    at_van(script, "absent")
    expect(page.locator("#offline")).to_contain_text("No alarm comes from a dog out of coverage")
    expect(page.locator("main")).not_to_contain_text("Yes, by radio")
    expect(page.locator("main")).not_to_contain_text("Yes, while")
    assert LINE_HZ not in heard(page)
    script.wait(9)
    expect(page.locator("#alerts")).to_contain_text("radio is not connected: watch the dog")
    assert LINE_HZ in heard(page)
    press(page, "Silence")
    expect(page.locator("#alerts")).to_be_empty()
    # Silencing one outage does not silence the other, and its alarm does not time out.
    script.cut()
    script.wait(9)
    page.clock.fast_forward(900_000)
    expect(page.locator("#alerts")).to_contain_text("Connection to the van lost")
