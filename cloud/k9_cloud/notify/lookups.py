"""Look up host names so that one which hangs holds up no other.

Without the internet a lookup can hang for many seconds, and cannot be cancelled. The event loop
has only a few threads for lookups. Retries to outside channels would fill them, and a webhook on
the local network would wait behind those. So a request is made only once its host has been found
here, where each name has a thread of its own.
"""

import asyncio
import socket
import threading
from concurrent.futures import Future


class Lookups:
    def __init__(self) -> None:
        self._running: dict[str, Future[bool]] = {}

    async def finds(self, host: str) -> bool:
        """Whether the name has an address. Callers share a lookup that is under way."""
        if (found := self._running.get(host)) is None:
            found = self._running[host] = Future()
            # A future that is running is not cancelled when one of its callers gives up.
            found.set_running_or_notify_cancel()
            # A daemon thread does not hold up the service's exit.
            threading.Thread(target=self._look_up, args=(host,), name="lookup", daemon=True).start()
        return await asyncio.wrap_future(found)

    def _look_up(self, host: str) -> None:
        try:
            addresses = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            addresses = []
        self._running.pop(host).set_result(bool(addresses))
