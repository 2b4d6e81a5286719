"""The demo: real firmware, gateways and service, with only the dogs and the sensors made up."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from k9_cloud.app import create_app
from k9_cloud.records import Dog, Drill, Mark, MarkKind
from k9_cloud.settings import Settings
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import Table
from k9_cloud.teams import Notes, Team, now_ms
from k9_gateway.link import Link, LinkError
from k9_gateway.service import Gateway
from k9_gateway.spool import Spool
from k9_models.beats import from_times
from k9_models.simulation import dog
from k9pulse import serving
from k9pulse.errors import InputError
from k9pulse.output import tell
from k9pulse.reading import Ecg, Recording
from k9pulse.virtual import playback

# Id, seed, where in the drill the dog starts, and the seconds of it in which a lead is off.
_DOGS = (("ada", 1, 215, range(0)), ("bruno", 2, 65, range(0)), ("kita", 3, 125, range(245, 265)))
_MARKS: dict[str, MarkKind] = {
    "search": "searching",
    "find": "found",
    "bark": "barking",
    "empty_search": "empty_search",
}
_PAST_DRILLS = 4
# Played at once, so that the page opens on traces.
_HEAD_START_S = 100

Named = tuple[str, Recording]
Player = Callable[[playback.Show, int, float], None]


def _play(
    url: str,
    token: str,
    stop: threading.Event,
    simulated: bool,
    show: playback.Show,
    start_ms: int,
    speed: float,
) -> None:
    begun_s = time.monotonic() - (now_ms() - start_ms) / 1000
    with (
        TemporaryDirectory() as folder,
        closing(Spool(Path(folder))) as spool,
        closing(Link(url, token)) as link,
    ):
        gateway = Gateway(spool, link, stop, start_ms=start_ms, simulated=simulated)
        try:
            playback.play(gateway, show, speed, begun_s=begun_s)
            gateway.drain()
        except LinkError as error:
            tell(f"a demo dog has stopped: {error}")


def _past_drills(team: Team, id_: str, seed: int, play: Player) -> None:
    """Marked drills of the days before, with a few beats missed, to review and to train on."""
    notes = Notes(team.table, DogKey(team.id, id_))
    for day in range(1, _PAST_DRILLS + 1):
        if notes.drills.get(f"past{day}"):
            continue
        start_ms = (now_ms() // 3_600_000 - 24 * day) * 3_600_000
        beat_s = np.round(dog.live(seed, run=1000 + day).beat_s, 3)
        play(
            playback.straight_to_gateway(from_times(np.delete(beat_s, [90 + day, 300, -40]))),
            start_ms,
            0,
        )
        for name, from_s, to_s in dog.spans():
            if name in _MARKS:
                end_ms = None if name == "find" else start_ms + 1000 * to_s
                from_ms = start_ms + 1000 * (to_s if name == "find" else from_s)
                mark = Mark(id=f"{name}{day}", kind=_MARKS[name], start_ms=from_ms, end_ms=end_ms)
                notes.marks.put(mark.id, mark)
        name, end_ms = (
            f"Simulated drill {_PAST_DRILLS + 1 - day}",
            start_ms + 1000 * dog.spans()[-1][2],
        )
        notes.drills.put(
            f"past{day}", Drill(id=f"past{day}", name=name, start_ms=start_ms, end_ms=end_ms)
        )


@contextmanager
def _dogs_at_work(
    recording: Named | None, table: Table, url: str, public_url: str
) -> Iterator[threading.Event]:
    team, stop, work = Team(table, "demo"), threading.Event(), []
    start_ms = now_ms() - 1000 * _HEAD_START_S

    def player(id_: str, name: str) -> Player:
        team.dogs.add(id_, Dog(id=id_, name=name[:200]))
        token, _ = team.create_token("device", id_, "Demo harness")
        return partial(_play, url, token, stop, recording is None)

    if recording:
        show = playback.of_recording(recording[1], again=True)
        work.append(partial(player("recording", f"{recording[0]} (recording)"), show, start_ms, 1))
    for id_, seed, skip_s, loose_s in () if recording else _DOGS:
        play = player(id_, id_.title())
        show = playback.through_harness(playback.simulated_scenes(seed, skip_s, loose_s))
        work += [partial(play, show, start_ms, 1), partial(_past_drills, team, id_, seed, play)]
    threads = [threading.Thread(target=job, daemon=True) for job in work]
    for thread in threads:
        thread.start()
    what = (
        "Three simulated dogs"
        if not recording
        else "An ECG recording"
        if isinstance(recording[1], Ecg)
        else "An RR recording"
    )
    secret, _ = team.create_token("admin", label="Demo")
    print(f"{what}, live. Open this link; Ctrl-C stops the demo.", flush=True)
    print(f"{public_url.rstrip('/')}/#token={secret}", flush=True)
    try:
        yield stop
    finally:
        stop.set()
        for thread in threads:
            thread.join(10)


def _wait_for_ctrl_c(stop: threading.Event) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    while not stop.wait(0.2):
        pass


def run_against(recording: Named | None, table: Table, url: str, public_url: str) -> None:
    with _dogs_at_work(recording, table, url, public_url) as stop:
        _wait_for_ctrl_c(stop)


def run_alone(recording: Named | None, host: str, port: int | None) -> None:
    """With a store of its own, which is gone afterwards."""
    try:
        listener, url = serving.listen(host, 8000 if port is None else port)
    except InputError:
        if port is not None:
            raise
        listener, url = serving.listen(host, 0)
    with TemporaryDirectory() as folder:
        app = create_app(
            Settings(data=Path(folder), dynamodb_table="", redis_url="", public_url="")
        )
        server = serving.server_for(app)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            run_against(recording, app.state.service.table, url, url)
        finally:
            serving.stop(server)
            thread.join(10)
            app.state.service.table.close()
