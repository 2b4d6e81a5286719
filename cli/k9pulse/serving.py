"""Run an application with uvicorn on a socket that is already listening."""

import gc
import os
import signal
import socket
import sys
from contextlib import closing
from typing import Any

import uvicorn
from starlette.types import ASGIApp
from uvicorn.supervisors import Multiprocess

from k9_cloud.settings import Settings
from k9_gateway.radio.airtime import AirBudget
from k9_gateway.radio.port import RadioPort
from k9_recordings.errors import InputError
from k9pulse import awake, station

_OPTIONS: dict[str, Any] = {
    "log_level": "warning",
    # No request line is logged, so neither is a token that a client has put in one by mistake.
    "access_log": False,
    "server_header": False,
    "date_header": False,
    "timeout_keep_alive": 75,
    "timeout_graceful_shutdown": 3,
}
_OPEN_FILES = 10_240  # the most that macOS grants


def listen(host: str, port: int) -> tuple[socket.socket, str]:
    """The socket, and the address at which this machine reaches it."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise InputError(
            f"cannot listen on {host}:{port} ({cause}): try another --port or --host"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    name = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return listener, f"http://{f'[{name}]' if ':' in name else name}:{listener.getsockname()[1]}"


def server_for(app: ASGIApp) -> uvicorn.Server:
    return uvicorn.Server(uvicorn.Config(app, **_OPTIONS))


def stop(server: uvicorn.Server) -> None:
    """Stop a server that runs in another thread, as a signal would: its streams end too."""
    server.handle_exit(signal.SIGTERM, None)


def _tune_the_interpreter() -> None:
    # The libraries never become garbage, and a request's objects seldom outlive it.
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)
    # The event loop gives up Python's lock at every event, and waits this long to get it back.
    sys.setswitchinterval(0.0005)


def allow_many_connections() -> None:
    """Each gateway holds a file open, and the usual soft limit is 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def worker_app() -> ASGIApp:
    from k9_cloud.app import create_app

    app = create_app()
    _tune_the_interpreter()
    return app


def run_until_stopped(app: ASGIApp, listener: socket.socket) -> None:
    """Return after Ctrl-C or SIGTERM, or when the terminal is closed."""
    server = server_for(app)
    # uvicorn raises the signal again once it has shut down, for whatever handler it found.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: stop(server))
    _tune_the_interpreter()
    server.run([listener])


def serve_cloud(
    settings: Settings, listener: socket.socket, radio: tuple[RadioPort, AirBudget] | None = None
) -> None:
    allow_many_connections()
    if settings.workers == 1:
        from k9_cloud.app import create_app

        app = create_app(settings)
        if radio:
            station.attach(app, *radio)
        # After a second Ctrl-C, uvicorn does not let the application close it.
        with closing(app.state.service.table), awake.kept_awake():
            return run_until_stopped(app, listener)
    os.environ["K9PULSE_DATA"] = str(settings.data)
    os.environ["K9PULSE_LISTENING_ON"] = settings.listening_on
    config = uvicorn.Config(
        "k9pulse.serving:worker_app", factory=True, workers=settings.workers, **_OPTIONS
    )
    return Multiprocess(config, sockets=[listener]).run()
