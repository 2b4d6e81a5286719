"""A gateway in this process that is fed by hand, and a stand-in for its server."""

import gzip
import json
import threading
import time
from contextlib import closing, contextmanager
from functools import cache

from k9_gateway import clock
from k9_gateway.service import Gateway
from k9_gateway.storage.spool import Spool
from k9_gateway.uplink.link import Link, Reply


@contextmanager
def gateway_on(folder, link, now_s=time.monotonic):
    with closing(Spool(folder)) as spool:
        yield Gateway(spool, link, threading.Event(), now_s=now_s)


@contextmanager
def gateway_for(folder, url, token, now_s=time.monotonic):
    with closing(Link(url, token)) as link, gateway_on(folder, link, now_s) as gateway:
        yield gateway


def wear(gateway, intervals_ms, ago_s=0, signal="ok"):
    """One commit of a second for each interval, each with one beat."""
    end_ms = clock.uptime_ms() - 1000 * ago_s
    for back_s, rr_ms in zip(range(len(intervals_ms) - 1, -1, -1), intervals_ms, strict=True):
        gateway.collector.add_beat(end_ms - 1000 * back_s, rr_ms)
        gateway.collector.cut(end_ms - 1000 * back_s, {"signal": signal})
    gateway.commit()


def stored(team, dog="rex"):
    return sorted(beat["rr_ms"] for beat in team.items("beats", dog))


class Sink:
    """A link to a server that takes everything, and fails the test on a name used twice."""

    url, token, token_id = "http://sink", "token", "0123456789ab"
    urls = (url,)

    def __init__(self):
        self.batches, self.reports, self.is_up, self.delay_ms = {}, [], True, 0

    def ask_time(self):
        now_ms = clock.uptime_ms()
        return Reply("ok", times_ms=(now_ms, round(now_ms + _offset_ms()), now_ms), status=200)

    def send(self, body, path="v1/ingest"):
        if not self.is_up:
            return Reply("unreachable", "down")
        sent = json.loads(gzip.decompress(body))
        if path == "v1/gateway":
            self.reports.append(sent)
        else:
            assert self.batches.setdefault((sent["stream"], sent["seq"]), sent) == sent
        return self.ask_time()._replace(delay_ms=self.delay_ms)

    def fetch(self, *_):
        return Reply("unreachable", status=404)

    @property
    def beats(self):
        return [beat for batch in self.batches.values() for beat in batch["beats"]]

    @property
    def intervals_ms(self):
        return sorted(beat["rr_ms"] for beat in self.beats)


@cache
def _offset_ms():
    return time.time() * 1000 - clock.uptime_ms()
