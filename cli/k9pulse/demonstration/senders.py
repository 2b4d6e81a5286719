"""The demo's live dogs. Each runs in a thread until it is told to stop."""

import itertools
import secrets
import signal
import threading
import time
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from k9_cloud.clock import SYSTEM
from k9_gateway.batch import Batch
from k9_gateway.service import Gateway
from k9_gateway.storage.spool import Spool
from k9_gateway.uplink.link import Link, LinkError, compress
from k9_models.simulation import dog
from k9pulse.demonstration.coverage import Coverage
from k9pulse.demonstration.simulated_drill import SimulatedDrill
from k9pulse.output import print_stderr
from k9pulse.virtual import playback

SCRIPT = dog.FICKLE_DRILL
DRILL_S = dog.spans(SCRIPT)[-1][2]
_DISK_CAP_MB = 20


def play(
    url: str,
    token: str,
    stop: threading.Event,
    simulated: bool,
    show: playback.Playback,
    start_ms: int,
    name: str,
    coverage: Coverage | None,
) -> None:
    """Without a `coverage` to lose, the gateway needs neither a radio nor alerts of its own."""
    begun_s = time.monotonic() - (SYSTEM.now_ms - start_ms) / 1000
    with (
        TemporaryDirectory() as folder,
        closing(Spool(Path(folder))) as spool,
        closing(coverage.link(url, token) if coverage else Link(url, token)) as link,
    ):
        gateway = Gateway(spool, link, stop, _DISK_CAP_MB, start_ms, simulated)
        try:
            with coverage.monitoring(name, gateway, token) if coverage else nullcontext():
                playback.play(gateway, show, 1, begun_s=begun_s)
            gateway.drain()
        except LinkError as error:
            print_stderr(f"a demo dog has stopped: {error}")


def _send(link: Link, batch: Batch, stop: threading.Event) -> bool:
    """False if the demo is stopping, or the service refuses it for good."""
    body = compress(batch.model_dump_json().encode())
    while (reply := link.send(body)).verdict in ("unreachable", "busy"):
        if stop.wait(1):
            return False
    if reply.verdict != "ok":
        print_stderr(f"a demo dog has stopped: {reply.cause}")
    return reply.verdict == "ok"


def send_preceding_drill(
    url: str, token: str, stop: threading.Event, seed: int, skip_s: int, start_ms: int
) -> None:
    """One drill's length up to where a live dog starts, so that the page opens on traces."""
    before, first = (SimulatedDrill(seed, SCRIPT, run) for run in (999, 0))
    stream, begun_ms = f"demo-{secrets.token_hex(4)}", start_ms - 1000 * skip_s
    # As one batch, or the dog would seem to have fallen silent after the older part.
    batch = before.batch(stream, begun_ms - 1000 * DRILL_S, skip_s, DRILL_S)
    rest = first.batch(stream, begun_ms, 0, skip_s)
    batch.beats += rest.beats
    batch.readings += rest.readings
    with closing(Link(url, token)) as link:
        _send(link, batch, stop)


def send_without_gateway(
    url: str, token: str, stop: threading.Event, seed: int, skip_s: int, start_ms: int
) -> None:
    """A dog with no firmware or gateway to run, so that a dozen fit on a laptop."""
    stream = f"demo-{secrets.token_hex(4)}"
    with closing(Link(url, token)) as link:
        for run in itertools.count():
            simulated = SimulatedDrill(seed, SCRIPT, run)
            begun_ms = start_ms + 1000 * (run * DRILL_S - skip_s)
            at_s = 0 if run else skip_s
            while at_s < DRILL_S:
                if stop.wait(max(begun_ms / 1000 + at_s + 1 - time.time(), 0)):
                    return
                to_s = min(max((SYSTEM.now_ms - begun_ms) // 1000, at_s + 1), DRILL_S)
                if not _send(link, simulated.batch(stream, begun_ms, at_s, to_s), stop):
                    return
                at_s = to_s


def begin_collapse(name: str, collapse: playback.Collapse) -> None:
    collapse.begin()
    print_stderr(f"{name} has collapsed (simulated).")


def read_collapse_requests(collapses: dict[str, playback.Collapse]) -> None:
    """Read dogs' names from standard input; an empty line is the first dog."""
    if hasattr(signal, "SIGTTIN"):
        # A demo in the background then gets an error from its terminal, and is not stopped.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTTIN])
    # Unbuffered, or this thread would hold standard input's lock while Python exits.
    with suppress(OSError), open(0, "rb", buffering=0, closefd=False) as lines:
        for line in lines:
            id_ = line.decode(errors="replace").strip().lower() or next(iter(collapses))
            if id_ in collapses:
                begin_collapse(id_.title(), collapses[id_])
            else:
                print_stderr(
                    f"These can collapse: {', '.join(name.title() for name in collapses)}."
                )
