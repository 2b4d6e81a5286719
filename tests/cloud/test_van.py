"""A day on a van's own store goes home by backup and restore, whichever way its batches go."""

from contextlib import ExitStack, closing

import pytest

from k9_cloud.accounts import overwriting
from k9_cloud.accounts.alert_limits import LimitsAndZones
from k9_cloud.accounts.journal import transact
from k9_cloud.accounts.records import Dog, Drill, Mark
from k9_cloud.accounts.teams import RADIO_SECRET, Notes, Team, find_token, token_id
from k9_cloud.alerting import active_dogs
from k9_cloud.alerting.erasure import erase_alerts
from k9_cloud.settings import Settings
from k9_cloud.store.erasure import erase_rows
from k9_cloud.store.sqlite import SqliteTable
from k9_cloud.store.table import LAST, Item
from k9_gateway.radio.cipher import secret_of
from k9pulse import welcome
from tests.cloud.test_restore import backup, everything, restore
from tests.rig.clocks import StillClock
from tests.rig.outage import Outage
from tests.rig.outings import START_MS
from tests.rig.stored import stored_rows
from tests.rig.stories import FLAT, OFF, STILL, Kennel, story

WELL, ARREST = (40, 100, STILL), (20, 0, STILL | FLAT)


@pytest.fixture
def home(sqlite):
    return Kennel(sqlite, StillClock(START_MS))


@pytest.fixture
def van(tmp_path, home):
    """It shares its home's clock, and hears the dog by radio."""
    with ExitStack() as stack:
        table = stack.enter_context(closing(SqliteTable(tmp_path / "van")))
        table.clock = home.clock
        restore(backup(home.table), table, into_van=True)
        yield stack.enter_context(closing(Outage(table, home.clock)))


def deliver(to, seconds, by_ms=0, seq=0):
    """The batches date each second `by_ms` later than the radio did."""
    to._seq = seq
    moved = [
        {name: [row | {"t_ms": row["t_ms"] + by_ms} for row in rows] for name, rows in one.items()}
        for one in seconds
    ]
    if moved:
        to.send(moved)
    return to.history()


def go_home(van, home):
    data = backup(van.table)
    restore(data, home.table)
    before = everything(home.table)
    assert restore(data, home.table)[0].items == 0
    assert everything(home.table) == before


def of_the_dog(kennel):
    return [alert for alert in kennel.history() if alert.traits.about_dog]


def needs_nobody(kennel):
    kennel.wait(10)
    state = kennel.wait(10)
    return not [a for a in state.alerts if a.traits.about_dog and not a.is_answered]


@pytest.fixture(scope="module")
def outing(tmp_path_factory):
    """A van's backup after two arrests that were answered, the dog's spool, and the answers."""
    table = SqliteTable(tmp_path_factory.mktemp("outing"))
    with closing(table), closing(Outage(table, StillClock(START_MS))) as van:
        for _ in range(2):
            van.play(WELL, ARREST)
            van.acknowledge("no_heartbeat")
        van.play((60, 100, STILL))
        answers = [(alert.acknowledged_ms, "a handler") for alert in of_the_dog(van)]
        return backup(table), van.spool, answers


@pytest.mark.parametrize("by_ms", [2000, -1000])
@pytest.mark.parametrize(
    ("to_van", "before", "after"),
    [
        ((0, 180), (0, 0), (0, 0)),
        ((0, 0), (0, 180), (0, 0)),
        ((0, 0), (0, 0), (0, 180)),
        ((0, 55), (55, 180), (0, 0)),
        ((55, 180), (0, 55), (0, 0)),
        ((125, 180), (0, 55), (55, 125)),
    ],
)
def test_each_alert_is_at_home_once_with_its_acknowledgement(
    outing, van, home, by_ms, to_van, before, after
):
    data, van.spool, answers = outing
    van.clock.now_ms += 3_600_000
    restore(data, van.table)
    deliver(van, van.spool[slice(*to_van)], by_ms, 100)
    deliver(home, van.spool[slice(*before)], by_ms, 200)
    go_home(van, home)
    deliver(home, van.spool[slice(*after)], by_ms, 300)
    assert needs_nobody(home)
    alerts = of_the_dog(home)
    assert [(a.acknowledged_ms, a.acknowledged_by) for a in alerts] == answers
    assert [(a.late, a.outcome, a.shown().get("by_radio")) for a in alerts] == [
        (False, "recovered", None)
    ] * 2
    assert [a.since_ms - START_MS - by_ms for a in alerts] == [50_000, 110_000]
    restore(backup(home.table), van.table, into_van=True)
    go_home(van, home)
    assert len(of_the_dog(van)) == len(of_the_dog(home)) == 2


@pytest.mark.parametrize("batches_first", [False, True])
@pytest.mark.parametrize("later_s", [180, 3600])
@pytest.mark.parametrize("taken_off", [False, True])
def test_an_answered_alarm_that_held_to_the_end_does_not_ring_at_home(
    van, home, batches_first, later_s, taken_off
):
    van.play(WELL, ARREST)
    van.acknowledge("no_heartbeat")
    van.play((30, 0, STILL | FLAT))
    if taken_off:
        van.stand_down()
    van.play((28, 0, STILL | FLAT))
    van.clock.now_ms += 1000 * later_s
    if batches_first:
        deliver(home, van.spool, 1000)
    go_home(van, home)
    deliver(home, [] if batches_first else van.spool, 1000)
    assert needs_nobody(home)
    (alert,) = of_the_dog(home)
    assert alert.acknowledged_by == "a handler"
    assert (alert.outcome == "harness_off") == taken_off


@pytest.mark.parametrize("batches_first", [False, True])
def test_harness_off_in_the_van_holds_for_the_batches_and_not_for_the_present(
    van, home, batches_first
):
    van.play(WELL)
    van.stand_down()
    van.play((5, 100, STILL), ARREST, (40, 0, OFF))
    van.clock.now_ms += 3_600_000
    if batches_first:
        assert "no_heartbeat" in [alert.kind for alert in deliver(home, van.spool)]
    go_home(van, home)
    deliver(home, [] if batches_first else van.spool)
    state = home.wait(10)
    assert (state.unseen(), state.holding(), state.harness_off_ms) == ([], [], None)


def test_a_file_never_silences_a_dog_that_is_heard_now(van, home):
    van.play(WELL, ARREST)
    van.acknowledge("no_heartbeat")
    van.stand_down()
    home.send(van.spool)
    home.live((12, 0, STILL | FLAT), every=3)
    go_home(van, home)
    home.live((6, 0, STILL | FLAT), every=3)
    assert [alert.ringing for alert in of_the_dog(home)] == [True]


def test_the_pieces_of_one_alert_become_one_and_keep_the_vans_ecg(van, home):
    van.play(WELL, (130, 270), (25, 100))
    (alert,) = of_the_dog(van)
    van.table.put(
        [Item("notes/team/rex", f"ecg/{alert.id}", b'{"alert":"%s"}' % alert.id.encode())]
    )
    van.clock.now_ms += 3_600_000
    deliver(home, van.spool[:100], 2000)
    (piece,) = of_the_dog(home)
    times = {"since_ms": START_MS + 140_000, "until_ms": START_MS + 160_000}
    later = piece.model_copy(update={"id": "b" * 20, **times})
    home.table.put([home.evaluator.store.archive_item(later)])
    go_home(van, home)
    (whole,) = of_the_dog(home)
    assert (whole.until_ms, whole.outcome) == (alert.until_ms, "recovered")
    assert home.table.query("notes/team/rex", "ecg/", "ecg/" + LAST) == [
        (f"ecg/{whole.id}", b'{"alert":"%s"}' % whole.id.encode())
    ]


@pytest.mark.parametrize("seam_s", [41, 100])
def test_trouble_that_neither_store_has_found_is_found_at_home(van, home, seam_s):
    seconds = story(START_MS - 3_600_000, WELL, ARREST, WELL)
    van.send(seconds[:seam_s])
    if seam_s < len(seconds):
        assert of_the_dog(van) == deliver(home, seconds[seam_s:], seq=100) == []
    go_home(van, home)
    assert active_dogs.terms(home.table, home.key)
    assert [(a.kind, a.outcome) for a in of_the_dog(home)] == [("no_heartbeat", "recovered")]


def test_a_drill_that_began_at_home_gets_its_end_and_marks_from_the_van(van, home):
    def put(kennel, drill):
        def change(work):
            work.entry(work.drills, drill.id).note = drill

        transact(kennel.table, kennel.key, change)

    drills = [Drill(id=id_, start_ms=START_MS + 10**8 * at) for at, id_ in enumerate("abc")]
    for drill in drills:
        Notes(home.table, home.key).drills.put(drill.id, drill)
    restore(backup(home.table), van.table, into_van=True)
    ended = [drill.model_copy(update={"end_ms": drill.start_ms + 9000}) for drill in drills]
    for drill in ended:
        put(van, drill)
    Notes(van.table, van.key).marks.put("m", mark := Mark(id="m", kind="found", start_ms=START_MS))
    put(home, renamed := drills[1].model_copy(update={"name": "Quarry"}))
    transact(home.table, home.key, lambda work: overwriting.delete(work, work.drills, "c"))
    go_home(van, home)
    notes = Notes(home.table, home.key)
    assert (notes.drills.between(), notes.marks.between()) == ([ended[0], renamed], [mark])


@pytest.mark.parametrize("download", [None, "team"])
def test_the_next_outing_has_homes_limits_tokens_and_deletions(van, home, download):
    def radio_secrets(kennel):
        return kennel.table.query("team/team", RADIO_SECRET, RADIO_SECRET + LAST)

    home.team.add_dog(Dog(id="pup", name="Pup"))
    deliver(home, story(START_MS - 10**6, WELL, ARREST, WELL), seq=100)
    restore(older := backup(home.table, download), van.table, into_van=True)
    go_home(van, home)
    home.clock.now_ms += 1000
    home.limits(high_bpm=200)
    home.team.dogs.change_defaults(lambda d: d.with_limits({"low_bpm": 45}, LimitsAndZones()))
    home.team.revoke(token_id(van.token))
    new, _ = home.team.create_token("device", "rex")
    restore(backup(van.table), home.table)
    assert home.table.get("team/team", RADIO_SECRET + token_id(van.token)) is None
    home.team.delete_dog("pup")
    for erase in (erase_rows, erase_alerts):
        erase(home.table, home.key, (0, START_MS))

    (done,) = restore(backup(home.table, download), van.table, into_van=True)
    limits = van.team.dogs.get("rex").limits
    assert (limits.high_bpm, limits.low_bpm, done.deleted_dogs) == (200, 45, ["Pup"])
    assert "rex: high_bpm 240 in the store, 200 in the file" in done.differences
    assert radio_secrets(van) == radio_secrets(home)
    assert van.team.radio_secrets()[token_id(new)] == secret_of(new)
    assert find_token(van.table, token_id(van.token)) is None
    van.play(WELL, ARREST)
    assert of_the_dog(van) == []
    with pytest.raises(ValueError, match="a later backup"):
        restore(older, van.table, into_van=True)
    go_home(van, home)
    assert [dog.id for dog in home.team.dogs.between()] == ["rex"]
    assert (len(stored_rows(home.table, home.key, 0, START_MS)), of_the_dog(home)) == (0, [])


def test_a_restore_without_van_names_the_limits_that_it_kept(van, home, cli, tmp_path):
    home.limits(high_bpm=200)
    (file := tmp_path / "home.zip").write_bytes(backup(home.table))
    for flags, words, high_bpm in (((), "with --van", 240), (["--van"], "replace", 200)):
        outcome = cli("restore", file, "--data", tmp_path / "van", *flags)
        assert words in outcome.err and "high_bpm 240 in the store, 200 in the file" in outcome.err
        assert van.team.dogs.get("rex").limits.high_bpm == high_bpm


def test_a_van_says_how_old_its_limits_are_and_how_to_sign_in(van, tmp_path, capsys):

    welcome.name_the_store(Settings(data=tmp_path / "van"), van.table)
    said = capsys.readouterr().err
    assert "home's limits and tokens of 20" in said and "token create --role admin" in said


def test_summaries_and_radio_keys_reach_either_store(van, table):
    van.play(WELL)
    van.team.copy_to(table)
    copied, there = everything(table), Team(table, "team")
    assert there.radio_secrets()[token_id(van.token)] == secret_of(van.token)
    assert restore(backup(van.table), table)[0].items == 0
    there.delete_dog("rex")
    van.team.revoke(token_id(van.token))
    assert "radio/team/rex" in {name for name, _ in copied} - set(table.partitions())
    restore(backup(van.table), table, into_van=True)
    assert table.get(there.partition, RADIO_SECRET + token_id(van.token)) is None
    assert table.query("radio/team/rex", " ", LAST) == van.table.query("radio/team/rex", " ", LAST)
