"""A backup holds everything, and a restore only ever adds what a store lacks."""

import io
import stat
import sys
import zipfile
from contextlib import closing

import pytest

from k9_cloud.accounts import deleted, drill_cache, overwriting
from k9_cloud.accounts.journal import transact
from k9_cloud.accounts.records import Dog, Drill
from k9_cloud.accounts.teams import REVOCATIONS_LISTED, Notes, Team, find_token, token_id
from k9_cloud.alerting.alert import StoredAlert
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.alerting.state import Notice
from k9_cloud.backups import archive, checking, export
from k9_cloud.backups import restore as restoring
from k9_cloud.clock import SYSTEM
from k9_cloud.history import invalidation
from k9_cloud.logbook import expiry, index, summaries
from k9_cloud.notify.channels import Channel, ChannelStore
from k9_cloud.notify.forwards import Forward, Forwards
from k9_cloud.notify.webpush import service_key
from k9_cloud.store import chunks
from k9_cloud.store.erasure import erase_rows
from k9_cloud.store.layout import DogKey
from k9_cloud.store.sqlite import SqliteTable
from k9_cloud.store.table import FIRST, LAST, Item, StoreError
from k9_gateway.batch import Batch
from tests.rig.clocks import StillClock
from tests.rig.seasons import Season, measured
from tests.rig.servers import Cloud, steady_beats
from tests.rig.stored import stored_rows

REX, END_MS = DogKey("a", "rex"), 1_750_000_000_000
DRILL = Drill(id="d", name="Quarry", start_ms=END_MS - 200_000, end_ms=END_MS)


@pytest.fixture
def source(tmp_path):
    """A team with a dog, a drill and its beats."""
    with closing(SqliteTable(tmp_path / "source")) as table:
        Team(table, "a").create_token("device", "rex")
        send(table, 1)
        Notes(table, REX).drills.put("d", DRILL)
        yield table


def send(table, seq, end_ms=END_MS, seconds=100, dog=REX):
    batch = Batch(stream="s", seq=seq, beats=steady_beats(end_ms, seconds))
    return table.claim([chunks.to_claim(dog, batch)[0]])[0]


def backup(table, team=None):
    return b"".join(export.backup(table, team))


def restore(data, table, as_team=None, **options):
    reader = archive.ArchiveReader(zipfile.Path(io.BytesIO(data)))
    return restoring.restore(
        table, reader, checking.check(reader, lambda _: None), as_team, **options
    )


def everything(table):
    names = set(table.partitions()) - {"k9pulse"}
    return {(name, key): value for name in names for key, value in table.query(name, FIRST, LAST)}


def unpacked(data):
    with zipfile.ZipFile(io.BytesIO(data)) as files:
        return b"".join(name.encode() + files.read(name) for name in files.namelist())


def add_channel_and_forward(table, word):
    _, owner = Team(table, "a").create_token("handler")
    own = {"id": "c", "url": f"https://ntfy.example/{word}", "owner": owner.id, "created_ms": 1}
    more = {"dogs": None, "label": "", "owner_dog": None, "site": "", "secret": service_key(table)}
    ChannelStore(Team(table, "a")).put(Channel(kind="push", **own, **more))
    Forwards(table, REX).put(Forward(kind="osmand", device=word, **own))
    return owner


def ring(table):
    def edit(state):
        times = dict.fromkeys(("since_ms", "began_ms", "raised_ms", "told_ms"), END_MS)
        state.alerts = [
            StoredAlert(id="x", kind="no_heartbeat", until_ms=None, late=False, bpm=90, **times)
        ]
        state.add_notice(state.alerts[0], "raised", END_MS)

    assert isinstance(AlertStore(table, REX).change(edit).notices[0], Notice)


def summary(table):
    ((_, found),) = summaries.Logbook(table, REX, index.read(table, REX)).summaries([0], True)
    return found


def test_everything_comes_back_even_what_this_release_does_not_know(source, table):
    Team(source, "b").revoke(Team(source, "b").create_token("admin")[1].id)
    add_channel_and_forward(source, "topic")
    later = "notes/a/rex", "future/a/rex", "future/a", "team/a", "future"
    source.put([Item(partition, "new/1", b"\0\xff") for partition in later])
    restore(data := backup(source), table)
    assert everything(table) == everything(source)
    assert service_key(table) == service_key(source)
    assert [done.items for done in restore(data, table)] == [0, 0]
    assert [done.items for done in restore(backup(table), source)] == [0, 0]
    assert everything(table) == everything(source)
    assert (send(table, 1), send(table, 1, seconds=5)) == (True, False)


def test_a_restore_that_is_cut_short_anywhere_is_finished_by_a_repeat(source, tmp_path):
    class Failing(SqliteTable):
        left = 0

        def _transaction(self):
            self.left -= 1
            if self.left == 0:
                raise StoreError("the disk is full")
            return super()._transaction()

    add_channel_and_forward(source, "topic")
    data, writes = backup(source), 0
    while True:
        with closing(Failing(tmp_path / str(writes := writes + 1))) as table:
            table.left = writes
            try:
                restore(data, table)
                break
            except StoreError:
                restore(data, table)
            assert everything(table) == everything(source), writes
    assert writes > 5


def test_nothing_newer_is_overwritten(source):
    data, team = backup(source), Team(source, "a")
    team.dogs.put("rex", Dog(id="rex", name="King"))
    Notes(source, REX).drills.put("d", DRILL.model_copy(update={"name": "Forest"}))
    send(source, 2, END_MS + 200_000)
    before = everything(source)
    assert restore(data, source)[0].items == 0
    assert everything(source) == before


def test_deleted_data_comes_back_once_and_outdates_the_summaries(source):
    data, rows, whole = backup(source), stored_rows(source, REX, 0, END_MS), summary(source)
    for span in ((END_MS - 90_000, END_MS - 80_000), (END_MS - 50_000, END_MS - 10_000)):
        erase_rows(source, REX, span)
        invalidation.note(source, REX, span)
    assert summary(source) != whole
    smaller, checkpoint = backup(source), Item("notes/a/rex", f"checkpoint/1/{END_MS:015d}", b"{}")
    source.put([checkpoint])
    for again in (data, smaller, data):
        restore(again, source)
        assert stored_rows(source, REX, 0, END_MS).tobytes() == rows.tobytes()
    assert (summary(source), source.get(*checkpoint[:2])) == (whole, None)
    assert send(source, 1)


def test_a_merged_drill_is_in_the_log_and_a_summary_of_other_data_is_not_believed(source, sqlite):
    Team(sqlite, "a").create_token("device", "rex")
    send(sqlite, 2, END_MS - 100_000)
    drill_cache.note_change(sqlite, REX)
    Notes(sqlite, REX).drills.put(
        "e", Drill(id="e", start_ms=END_MS + 10**9, end_ms=END_MS + 10**9)
    )
    assert len(index.read(sqlite, REX)) == 1
    half = summary(source)
    restore(backup(source), sqlite)
    send(source, 2, END_MS - 100_000)
    invalidation.note(source, REX, (END_MS - 200_000, END_MS))
    assert summary(sqlite) == summary(source) != half


def test_a_merge_leaves_one_drill_running_and_a_deleted_one_deleted(source, sqlite):
    def delete(work):
        deleted.delete(work, work.drills, work.entry(work.drills, "d"))

    restore(backup(source), sqlite)
    transact(sqlite, REX, delete)
    Notes(source, REX).drills.put("early", Drill(id="early", start_ms=END_MS))
    Notes(sqlite, REX).drills.put("late", Drill(id="late", start_ms=END_MS + 3_600_000))
    restore(backup(source), sqlite)
    ends_ms = {drill.id: drill.end_ms for drill in Notes(sqlite, REX).drills.each()}
    assert ends_ms == {"early": END_MS + 3_600_000, "late": None}


def test_a_deletion_expires_in_the_store_that_a_team_has_moved_to(source, table, monkeypatch):
    transact(source, REX, lambda work: overwriting.delete(work, work.drills, "d"))
    restore(backup(source, "a"), table, "moved")
    moved = Notes(table, DogKey("moved", "rex")).drills
    assert moved.entry("d").note == DRILL
    table.clock = StillClock(SYSTEM.now_ms + deleted.RETENTION_MS)
    expiry.expire_due(table)
    assert moved.entry("d").note is None


def test_a_batch_at_any_moment_of_a_backup_leaves_no_stale_summary(source, tmp_path):
    for moment in range(6):
        summary(source)
        pieces = export.backup(source)
        data = b"".join(next(pieces) for _ in range(moment))
        send(source, 10 + moment, end_ms := END_MS - 100_000 - 15_000 * moment, 15)
        invalidation.note(source, REX, (end_ms - 15_000, end_ms))
        summary(source)
        with closing(SqliteTable(tmp_path / str(moment))) as table:
            restore(data + b"".join(pieces), table)
            kept = summary(table)
            invalidation.note(table, REX, (END_MS, END_MS))
            assert kept == summary(table), moment


def test_a_van_takes_none_of_homes_channels_and_forwards(source, tmp_path):
    add_channel_and_forward(source, "topic")
    with closing(SqliteTable(tmp_path / "van")) as van:
        done = restore(backup(source), van, into_van=True)
        assert sum(team.left_out for team in done) == 2
        assert "topic" not in str(everything(van)) and "topic" in str(everything(source))


@pytest.mark.parametrize("by_earlier_release", [False, True])
def test_a_revoked_token_stays_revoked_and_its_channels_stay_away(source, by_earlier_release):
    team, owner = Team(source, "a"), add_channel_and_forward(source, "topic")
    if by_earlier_release:
        source.delete(team.partition, [REVOCATIONS_LISTED])
    data = backup(source)
    team.revoke(owner.id)
    ChannelStore(team).delete(["c"])
    Forwards(source, REX).delete("c")
    if by_earlier_release:
        source.delete(team.partition, [f"revoked/{owner.id}"])
        source.delete(f"token/{owner.id}", ["revoked"])
    for _ in range(2):
        (done,) = restore(data, source)
        assert (done.items, done.tokens_refused, done.left_out) == (0, 1, 2)
    assert find_token(source, owner.id) is None


def test_a_team_of_an_earlier_release_still_gets_the_tokens_made_since(source, sqlite):
    source.delete("team/a", [REVOCATIONS_LISTED])
    restore(backup(source), sqlite)
    _, token = Team(source, "a").create_token("admin")
    restore(backup(source), sqlite)
    assert find_token(sqlite, token.id) == token


def test_a_revocation_in_the_backup_holds_in_the_store_in_either_order(source, sqlite):
    _, token = Team(source, "a").create_token("admin")
    older = backup(source)
    Team(source, "a").revoke(token.id)
    works = []
    for data in (older, backup(source), older):
        restore(data, sqlite)
        works.append(find_token(sqlite, token.id) is not None)
    assert works == [True, False, False]


@pytest.mark.parametrize(
    ("age_ms", "has_the_dog", "holds"), [(0, False, True), (10**6, False, False), (0, True, False)]
)
def test_a_restored_alert_is_told_to_nobody(
    source, sqlite, monkeypatch, age_ms, has_the_dog, holds
):
    ring(source)
    source.put([Item("roster", "a/rex/000000000000000", b"1")])
    if has_the_dog:
        Team(sqlite, "a").create_token("device", "rex")
    sqlite.clock = StillClock(SYSTEM.now_ms + age_ms)
    restore(data := backup(source), sqlite)
    state = AlertStore(sqlite, REX).read()
    (alert,) = AlertStore(sqlite, REX).known(state, 0)
    assert (alert.ringing, alert.outcome) == ((True, None) if holds else (False, "unknown"))
    assert (state.notices, sqlite.query("roster", FIRST, LAST)) == ([], [])
    assert restore(data, sqlite)[0].items == restore(data, source)[0].items == 0


def test_a_deleted_dog_is_in_no_later_backup_and_an_earlier_one_brings_it_back(source):
    team, earlier = Team(source, "a"), backup(source)
    (revoked,) = team.revoke_for("rex")
    team.delete_dog("rex")
    send(source, 2)  # it was on its way in
    assert b"rex" not in unpacked(backup(source)).partition(b"default/rex/*.npy")[2]
    team.add_dog(Dog(id="pup", name="Rex"))
    assert restore(earlier, source)[0].new_dogs == ["rex (2)"]
    assert (Notes(source, REX).drills.get("d"), find_token(source, revoked)) == (DRILL, None)


def test_a_team_leaves_with_its_own_data_and_no_secret(team, cli, tmp_path, sqlite):
    table, key = team.store.table, DogKey(team.store.id, "rex")
    team.post(steady_beats(END_MS, 10))
    device = team.token("device", "rex")
    Team(table, f"{key.team}x").create_token("device", "wilhelmina")
    own = {"id": "c", "url": "https://ntfy.example/hush", "owner": "0", "created_ms": 1}
    more = {"dogs": [], "label": "", "owner_dog": None, "site": "", "secret": service_key(table)}
    ChannelStore(team.store).put(Channel(kind="push", **own, **more))
    Forwards(table, key).put(Forward(kind="osmand", device="hush", **own))
    (tmp_path / "team.zip").write_bytes(data := team.admin.get("/v1/backups/team.zip").content)
    words = "wilhelmina", f"{key.team}x", "hush", service_key(table), "push-key", device
    assert [word for word in words if word.encode() in unpacked(data)] == []

    outcome = cli("restore", tmp_path / "team.zip", "--data", tmp_path, "--team", "moved")
    assert (outcome.status, "no channels" in outcome.err) == (0, True)
    assert len(stored_rows(sqlite, DogKey("moved", "rex"), 0, END_MS)) == 20
    assert find_token(sqlite, token_id(device)).team == "moved"
    assert restore(data, sqlite, "again")[0].tokens_refused == 3
    assert find_token(sqlite, token_id(device)).team == "moved"


def test_the_backup_command_is_private_and_replaces_only_a_backup(source, cli, tmp_path):
    def to(path, data=tmp_path / "source"):
        return cli("backup", "-o", path, "--data", data).status

    assert [to(tmp_path / "all.zip"), to(tmp_path / "all.zip")] == [0, 0]
    assert stat.S_IMODE((tmp_path / "all.zip").stat().st_mode) == 0o600
    assert cli("restore", tmp_path / "all.zip", "--check", "--data", tmp_path / "no").status == 0
    for path in (tmp_path / "source/k9pulse.sqlite", tmp_path, tmp_path / "no/all.zip"):
        assert to(path) == 2
    assert to(tmp_path / "all.zip", data=tmp_path / "no") == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["all.zip", "source"]


@pytest.mark.skipif(sys.platform != "linux", reason="memory is read from /proc")
def test_every_route_answers_the_same_after_a_backup_among_batches(cloud, table, tmp_path):
    with cloud.team() as team:
        season, file = Season(team, dogs=2, weeks=2, seconds=60), tmp_path / "backup.zip"
        season.send_one()
        with pytest.MonkeyPatch.context() as of_sqlite:
            of_sqlite.setenv("K9PULSE_DYNAMODB_TABLE", "")
            measured("backup", "-o", file, "--data", cloud.folder, meanwhile=season.send_one)
        restore(file.read_bytes(), table)
        with Cloud(tmp_path, table=table) as restored:
            assert season.compare(restored, 1) > 60
