"""The gateway's alert thread when its rules fail, its disk fails or its release changes."""

import errno
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest

from k9_gateway.alert_context import DatedAlertContext, sender_of_stream
from k9_gateway.alerting import monitor as module
from k9_gateway.alerting.pins import PinNumbers
from k9_gateway.service import Gateway
from k9_gateway.storage.spool import Spool
from k9_gateway.uplink.context import ContextFetcher
from k9_gateway.uplink.link import Link
from tests.gateway.test_pins import Dog
from tests.rig.servers import wait_for


@pytest.fixture
def dog(tmp_path):
    with closing(Spool(tmp_path)) as spool, closing(Link("", "token")) as link:
        yield Dog(Gateway(spool, link, threading.Event()))


def test_rules_that_fail_are_reported_and_start_again_with_their_alarm(dog):
    with dog.gateway.monitoring(PinNumbers()) as monitor:
        dog.live(30, 100)
        dog.live(12, 0)
        wait_for(lambda: monitor.is_ringing)
        monitor._evaluator.state.window.rows = b"damaged"
        dog.live(1, 0)
        wait_for(lambda: dog.gateway.status.report().alarm_fault)
        dog.live(3, 0)
        wait_for(lambda: monitor._evaluator.state.rules.holding)
        assert monitor.is_ringing
        dog.live(40, 100)
        wait_for(lambda: not monitor.is_ringing)


@pytest.mark.parametrize("change", [{"run": "1/9.9.9"}, {"checkpoint": '{"rules": 7}'}])
def test_the_dogs_limits_outlast_a_state_that_cannot_be_used(dog, change):
    spool = dog.gateway.spool
    with dog.gateway.monitoring(PinNumbers()) as monitor:
        monitor.apply(DatedAlertContext(limits={"high_bpm": 150}, now_ms=0), 0)
        dog.live(5, 100)
        wait_for(lambda: monitor._evaluator.report())
    spool.set_note(module.NOTE, spool.note(module.NOTE) | change)
    state = module._restore(spool, spool.note(module.NOTE)["run"].replace("9.9.9", "0"))
    assert (state.context.limits, state.window.rows) == ({"high_bpm": 150}, b"")


def test_the_radio_names_the_stream_that_batches_have_while_the_disk_is_full(dog, monkeypatch):
    failover = dog.gateway.spool.failover
    monkeypatch.setattr(failover, "repair", lambda: None)
    with dog.gateway.monitoring(PinNumbers()) as monitor:
        failover.fail(OSError(errno.ENOSPC, "no space"))
        dog.live(5, 100)
        sender = sender_of_stream(failover.memory_stream)
        wait_for(lambda: (report := monitor._evaluator.report()) and report.sender == sender)


def test_word_of_a_change_is_followed_even_after_a_service_without_the_route():
    replies = [
        SimpleNamespace(status=status, content=content, times_ms=(0, 0, 0))
        for status, content in ((404, b""), (200, b'{"now_ms": 0, "harness_off_ms": 5}'))
    ]
    link, got = SimpleNamespace(fetch=lambda *_: replies.pop(0)), []
    uplink = SimpleNamespace(
        trouble=None, is_connected=True, is_unreachable=bool, context_changed=threading.Event()
    )
    fetcher = ContextFetcher(link, uplink, lambda context, _: got.append(context), bool, int)
    fetcher.step()
    fetcher.step()
    assert not got
    uplink.context_changed.set()
    fetcher.step()
    assert [context.harness_off_ms for context in got] == [5]
