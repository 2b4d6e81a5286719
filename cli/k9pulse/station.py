"""The van's end of the radio. It hands each packet to a service, and transmits the reply.

The service is either in this process, for `serve --radio`, or at an address, for `relay`.
"""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

from k9_gateway.radio import cipher, framing
from k9_gateway.radio.airtime import AirBudget
from k9_gateway.radio.port import RadioPort

if TYPE_CHECKING:
    from fastapi import FastAPI

# So many packets are handled at once. More would only be answered after their senders gave up.
_THREADS, _MOST_WAITING = 4, 32
_ANSWER_S, _AGAIN_S = 10, 1

# It gives the replies to a packet, and whether each is urgent. It raises OSError on a failure.
Exchange = Callable[[bytes], list[tuple[bytes, bool]]]
log = logging.getLogger(__name__)


class Station:
    def __init__(self, port: RadioPort, budget: AirBudget, exchange: Exchange) -> None:
        self._port, self._budget, self._exchange = port, budget, exchange
        self._room, self._spending = threading.Semaphore(_MOST_WAITING), threading.Lock()
        self._is_failing = False

    def run(self, done: threading.Event) -> None:
        threads = ThreadPoolExecutor(_THREADS, "radio")

        def take(packet: bytes) -> None:
            header = cipher.header_of(packet)
            if header and header.kind == cipher.REPORT and self._room.acquire(blocking=False):
                threads.submit(self._answer, packet)

        while not done.is_set():
            try:
                self._port.listen(take, done)
            except Exception as error:  # a driver may raise anything, and must not end this unseen
                if not self._port.fault:
                    log.exception("the radio failed, and is opened again")
                self._port.fault = repr(error)
                self._port.close()
                done.wait(_AGAIN_S)
        threads.shutdown(wait=False, cancel_futures=True)

    def _answer(self, packet: bytes) -> None:
        """A packet that fails here is not confirmed, so its alerts are sent again."""
        try:
            replies = self._exchange(packet)
        except Exception as error:
            if not self._is_failing:
                unforeseen = not isinstance(error, OSError)
                log.error("dogs are heard, but not watched: %s", error, exc_info=unforeseen)
            self._is_failing = True
            return
        finally:
            self._room.release()
        if self._is_failing:
            log.warning("the service takes the radio's packets again")
        self._is_failing = False
        for reply, urgent in replies:
            with self._spending:
                size = len(reply) + framing.OVERHEAD_BYTES
                allowed = self._budget.spend(size, urgent, time.monotonic())
            if allowed:
                self._port.send(reply)


def attach(app: "FastAPI", port: RadioPort, budget: AirBudget) -> None:
    """Have the service listen to this radio for as long as it runs."""
    from k9_cloud.store.table import StoreError

    serving = app.router.lifespan_context
    app.state.service.radio_port = port

    @asynccontextmanager
    async def listening(app: "FastAPI") -> AsyncIterator[None]:
        loop, done = asyncio.get_running_loop(), threading.Event()

        def exchange(packet: bytes) -> list[tuple[bytes, bool]]:
            receiving = asyncio.run_coroutine_threadsafe(app.state.radio.receive(packet), loop)
            try:
                return list(filter(None, [receiving.result(_ANSWER_S)]))
            except StoreError as error:
                raise OSError(error) from None

        async with serving(app):
            station = Station(port, budget, exchange)
            threading.Thread(target=station.run, args=[done], daemon=True).start()
            try:
                yield
            finally:
                done.set()

    app.router.lifespan_context = listening
