"""One server process on SQLite, loaded from a second process over loopback."""

import asyncio
import itertools
import json
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil
import uvloop

from benchmarks import medians_s, show
from benchmarks.stores import batch_of, fill, served
from k9_cloud.store.layout import DogKey
from tests.rig.servers import free_port, running, this_second


class _Connection:
    """Bare HTTP/1.1, so that the load costs little of the two cores."""

    async def open(self, port: int, token: str) -> "_Connection":
        self.reader, self._writer = await asyncio.open_connection("127.0.0.1", port)
        self._headers = f"HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n"
        return self

    def get(self, path: str) -> None:
        self._writer.write(f"GET {path} {self._headers}\r\n".encode())

    async def post(self, batch: dict[str, Any]) -> None:
        body = json.dumps(batch)
        head = f"POST /v1/ingest {self._headers}Content-Type: application/json\r\n"
        head += f"Content-Length: {len(body)}"
        self._writer.write(f"{head}\r\n\r\n{body}".encode())
        reply = await self.reader.readuntil(b"}")
        assert reply.startswith(b"HTTP/1.1 200"), reply


async def _crowd(
    port: int, tokens: list[str], viewer: str, seconds: int, spread_s: float
) -> list[float]:
    start_ms, sent, delays = this_second() + 8000, {}, []

    async def watch(number: int) -> None:
        line = await _Connection().open(port, viewer)
        line.get(f"/v1/dogs/d{number}/live")
        while data := await line.reader.readline():
            if data.startswith(b'data: {"dog') and (
                posted := sent.get((number, json.loads(data[6:]).get("t_ms")))
            ):
                delays.append(time.perf_counter() - posted)

    async def send(number: int) -> None:
        line, rng = await _Connection().open(port, tokens[number]), np.random.default_rng(number)
        # Gateways all send just after each whole second; only their links spread them out.
        lag_s = rng.uniform(0.42, 0.42 + spread_s)
        for end_ms in range(start_ms, start_ms + 1000 * seconds, 1000):
            await asyncio.sleep(end_ms / 1000 + lag_s - time.time())
            sent[number, end_ms] = time.perf_counter()
            await line.post(batch_of(end_ms, end_ms))

    watchers = [asyncio.create_task(watch(number)) for number in range(50)]
    await asyncio.gather(*map(send, range(len(tokens))))
    await asyncio.sleep(1)
    for watcher in watchers:
        watcher.cancel()
    return delays


def crowd() -> None:
    for spread_s in (1.0, 0.1):
        with served() as (cloud, team):
            tokens, seconds = [team.token("device", f"d{number}") for number in range(500)], 60
            for number in range(50):
                fill(team, f"d{number}", this_second(), 900)
            server = psutil.Process(cloud.process.pid)
            server.cpu_percent()
            delays = uvloop.run(_crowd(cloud.port, tokens, team.token("viewer"), seconds, spread_s))
            stored = sum(
                len(
                    cloud.table.query(
                        DogKey(team.store.id, f"d{n}").partition("receipts"), " ", "~"
                    )
                )
                for n in range(500)
            )
            show(
                f"500 dogs within {spread_s} s: p99 from post to event, ms",
                1000 * np.percentile(delays, 99),
                f"median {1000 * np.median(delays):.0f}; CPU {server.cpu_percent():.0f}%",
            )
            show(
                "  batches lost, events lost",
                f"{500 * seconds + 50 * 900 - stored}, {50 * seconds - len(delays)}",
            )


async def _flood(port: int, tokens: list[str], numbers: Iterator[int]) -> float:
    started, count, end_ms = time.perf_counter(), 0, this_second() - 86_400_000

    async def send(token: str) -> None:
        nonlocal count
        line = await _Connection().open(port, token)
        while time.perf_counter() - started < 4:
            await line.post(batch_of(end_ms + 1000 * ((seq := next(numbers)) // len(tokens)), seq))
            count += 1

    await asyncio.gather(*map(send, tokens))
    return count / (time.perf_counter() - started)


def ingest() -> None:
    port, numbers = free_port(), itertools.count()
    with (
        served() as (cloud, team),
        running([sys.executable, "-m", "benchmarks.empty_route", port], port),
    ):
        tokens = [team.token("device", f"d{number}") for number in range(64)]
        rates = [
            [uvloop.run(_flood(to, tokens, numbers)) for to in (cloud.port, port)] for _ in range(3)
        ]
    ours, empty = np.median(rates, axis=0)
    show("batches a second, over an empty route's", ours / empty, f"{ours:.0f} and {empty:.0f}")


def history() -> None:
    with served() as (_, small), served() as (_, large):
        end_ms = this_second()
        fill(small, "rex", end_ms, 3700)
        fill(large, "rex", end_ms, 37_000)
        hour = {"from_ms": end_ms - 3_599_000, "to_ms": end_ms}
        assert len(small.items("vitals", **hour)) == len(large.items("vitals", **hour)) == 3600
        once, tenfold = medians_s(
            *(lambda t=t: t.admin.get("/v1/dogs/rex/vitals", params=hour) for t in (small, large)),
            rounds=15,
        )
    show("an hour of vitals, ms", 1000 * once)
    show("with ten times the data stored, over that", tenfold / once)
