"""An event loop whose clock jumps to its next timer, so that an hour passes in seconds."""

import asyncio
import selectors
from concurrent.futures import Future, ThreadPoolExecutor
from unittest import mock


class _Selector(selectors.SelectSelector):
    now_s = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "everything waits, and no timer is set"
        self.now_s += timeout
        return []


class _Loop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._timeline = _Selector()
        super().__init__(self._timeline)

    def time(self):
        return self._timeline.now_s

    async def shutdown_default_executor(self, timeout=None):
        """It has no threads."""


def _at_once(_, work, /, *arguments, **options):
    future = Future()
    try:
        future.set_result(work(*arguments, **options))
    except Exception as error:  # noqa: BLE001 (as a pool does)
        future.set_exception(error)
    return future


def run(coroutine):
    """Work for a pool of threads is done at once, and takes no time. No socket is ever ready."""
    with (
        mock.patch.object(ThreadPoolExecutor, "submit", _at_once),
        asyncio.Runner(loop_factory=_Loop) as runner,
    ):
        return runner.run(coroutine)
