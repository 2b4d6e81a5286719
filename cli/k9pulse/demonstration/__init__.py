"""The demo: real firmware, gateways and service, with only the dogs and the sensors made up."""

import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from k9_cloud.accounts.records import Dog
from k9_cloud.accounts.teams import Team
from k9_cloud.app import create_app
from k9_cloud.clock import SYSTEM
from k9_cloud.settings import Settings
from k9_cloud.store import chunks
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import StoreError, Table
from k9_recordings.errors import InputError
from k9_recordings.recording import Ecg, Recording
from k9pulse import serving
from k9pulse.analysis import as_ecg_or_rhythm
from k9pulse.demonstration import coverage, history, senders
from k9pulse.output import print_stderr
from k9pulse.virtual import playback

# Id, seed, where in the drill the dog starts, and the seconds of it in which a lead is off.
_DOGS = (("ada", 1, 35, range(0)), ("bruno", 2, 150, range(0)), ("kita", 3, 95, range(250, 268)))
# These have neither firmware nor a history.
_EXTRA_DOGS = (
    *("django", "echo", "fenja", "gismo", "hazel", "ivo", "juno", "loki", "mika"),
    *("nero", "oda", "pepper", "quinn", "rocco", "sunna", "tara", "ulf"),
)
# The firmware starts this long ago and catches up. The minutes before enter as plain beats.
_HEAD_START_S = 6
# A heart that stops before its beats are trusted raises no alarm.
_EARLIEST_COLLAPSE_S = 10
# The history is written this much later, so that the live dogs and the first page load first.
_HISTORY_AFTER_S = 1.5

# A URL, a token, and the signal to stop.
_Sender = tuple[str, str, threading.Event]


class Plan(NamedTuple):
    """A `recording`, with its name, plays instead of the simulated `dogs`."""

    recording: tuple[str, Recording] | None
    dogs: int
    collapse_after_s: float | None
    loses_coverage: bool


class _DemoTeam:
    """The demo's team, and the threads that play its dogs."""

    def __init__(self, table: Table, url: str) -> None:
        self.team, self.stop = Team(table, "demo"), threading.Event()
        self._url, self._threads = url, list[threading.Thread]()
        self._coverage: coverage.Coverage | None = None
        self._van = ExitStack()

    def _begin(self, job: Callable[..., object], *arguments: object) -> None:
        self._threads.append(threading.Thread(target=job, args=arguments, daemon=True))
        self._threads[-1].start()

    def _sender(self, id_: str, name: str) -> _Sender:
        self.team.dogs.add(id_, Dog(id=id_, name=name[:200]))
        return self._url, self.team.create_token("device", id_, "Demo harness")[0], self.stop

    def _collapse_after(self, name: str, collapse: playback.Collapse, after_s: float) -> None:
        if not self.stop.wait(after_s):
            senders.begin_collapse(name, collapse)

    def _send_preceding_drill(
        self, id_: str, sender: _Sender, seed: int, skip_s: int, start_ms: int
    ) -> None:
        """Wait for live data first: past data alone would raise a silence alert."""
        while (chunks.latest_ms(self.team.table, DogKey(self.team.id, id_)) or 0) <= start_ms:
            if self.stop.wait(0.2):
                return
        senders.send_preceding_drill(*sender, seed, skip_s, start_ms)

    def _add_history(self, dogs: list[tuple[str, int]]) -> None:
        try:
            if not self.stop.wait(_HISTORY_AFTER_S):
                history.add(self.team.table, self.team.id, dogs, self.stop)
        except StoreError as error:
            print_stderr(f"the demo's history is not complete: {error}")

    def lose_coverage(self, collapse_after_s: float | None) -> None:
        """Call it before the dogs play."""
        token = self.team.create_token("handler", label="Demo van")[0]
        self._coverage = self._van.enter_context(coverage.with_van(self._url, token, self.stop))
        self._begin(self._coverage.come_and_go, collapse_after_s)

    def play_recording(
        self, name: str, recording: Recording, collapse_after_s: float | None
    ) -> None:
        """One that collapses is marked as simulated, since its flat line is."""
        sender, collapse = self._sender("recording", f"{name} (recording)"), None
        if collapse_after_s is not None:
            collapse = playback.Collapse()
            self._begin(self._collapse_after, name, collapse, collapse_after_s)
        show = playback.of_recording(as_ecg_or_rhythm(recording), again=True, collapse=collapse)
        start_ms = SYSTEM.now_ms - 20_000
        self._begin(senders.play, *sender, bool(collapse), show, start_ms, name, self._coverage)

    def play_dogs(self, count: int, collapse_after_s: float | None) -> None:
        whole, plain = _DOGS[:count], _EXTRA_DOGS[: max(count - len(_DOGS), 0)]
        credentials = {
            id_: self._sender(id_, id_.title()) for id_ in (*(d[0] for d in whole), *plain)
        }
        start_ms = (SYSTEM.now_ms // 1000 - _HEAD_START_S) * 1000
        collapses = {id_: playback.Collapse() for id_, *_ in whole}
        threading.Thread(
            target=senders.read_collapse_requests, args=(collapses,), daemon=True
        ).start()
        if collapse_after_s is not None:
            first = _DOGS[0][0]
            self._begin(self._collapse_after, first.title(), collapses[first], collapse_after_s)
        for id_, seed, skip_s, loose_s in whole:
            scenes = playback.simulated_segments(seed, skip_s, loose_s, senders.SCRIPT)
            scenes = collapses[id_].within(scenes)
            fixes = collapses[id_].holding(playback.simulated_fixes(seed, skip_s))
            show = playback.with_fixes(playback.through_harness(scenes), fixes)
            playing = show, start_ms, id_.title(), self._coverage
            self._begin(senders.play, *credentials[id_], True, *playing)
            self._begin(self._send_preceding_drill, id_, credentials[id_], seed, skip_s, start_ms)
        for seed, id_ in enumerate(plain, len(_DOGS) + 1):
            skip_s = 1 + 97 * seed % (senders.DRILL_S - 1)
            self._begin(senders.send_without_gateway, *credentials[id_], seed, skip_s, start_ms)
            self._begin(self._send_preceding_drill, id_, credentials[id_], seed, skip_s, start_ms)
        self._begin(self._add_history, [(id_, seed) for id_, seed, *_ in whole])

    def close(self) -> None:
        self.stop.set()
        for thread in self._threads:
            thread.join(10)
        self._van.close()


def run_against(plan: Plan, table: Table, url: str, public_url: str) -> None:
    """Play the demo's dogs into the service at `url`, until Ctrl-C."""
    demo = _DemoTeam(table, url)
    secret, _ = demo.team.create_token("admin", label="Demo")
    recording, dogs, collapse_after_s, loses_coverage = plan
    if collapse_after_s is not None:
        collapse_after_s = max(collapse_after_s, _EARLIEST_COLLAPSE_S)
    if loses_coverage:
        if collapse_after_s is None and not recording:
            collapse_after_s = coverage.COLLAPSE_AFTER_S
        demo.lose_coverage(collapse_after_s)
    if recording:
        demo.play_recording(*recording, collapse_after_s)
        what = "An ECG recording" if isinstance(recording[1], Ecg) else "An RR recording"
    else:
        demo.play_dogs(dogs, collapse_after_s)
        what = {1: "A simulated dog", 3: "Three simulated dogs"}.get(dogs, f"{dogs} simulated dogs")
    print(f"{what}, live. Open this link; Ctrl-C stops the demo.", flush=True)
    print(f"{public_url.rstrip('/')}/#token={secret}", flush=True)
    if not recording:
        print_stderr(
            "To rehearse an alarm, press Enter, or type a dog's name first: it collapses for 60 s."
        )
        if loses_coverage and dogs > len(_DOGS):
            print_stderr(
                f"The first {len(_DOGS)} dogs have a radio. The others keep their coverage."
            )
    try:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: demo.stop.set())
        while not demo.stop.wait(0.2):
            pass
    finally:
        demo.close()


def run_alone(plan: Plan, host: str, port: int | None) -> None:
    """With a store of its own, which is gone afterwards."""
    try:
        listener, url = serving.listen(host, 8000 if port is None else port)
    except InputError:
        if port is not None:
            raise
        listener, url = serving.listen(host, 0)
    with TemporaryDirectory() as folder:
        app = create_app(
            Settings(
                data=Path(folder), dynamodb_table="", redis_url="", public_url="", listening_on=host
            )
        )
        server = serving.server_for(app)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            # The dogs' clocks start only once there is a service to hear them.
            while not server.started and thread.is_alive():
                thread.join(0.02)
            run_against(plan, app.state.service.table, url, url)
        finally:
            serving.stop(server)
            thread.join(10)
            app.state.service.table.close()
