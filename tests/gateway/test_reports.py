import logging
import struct
import threading
from types import SimpleNamespace

import httpx
import pytest

from k9_firmware import frames
from k9_gateway.batch import GatewayReport
from k9_gateway.uplink import endpoint, reporter
from k9_gateway.uplink.link import Reply
from tests.rig.gateways import Sink, gateway_on, wear
from tests.rig.servers import wait_for


@pytest.fixture
def clock():
    return SimpleNamespace(now_s=0)


def report_times_s(clock, fields_at, seconds, reply=Reply("ok")):  # noqa: B008
    sent = []
    server = SimpleNamespace(send=lambda *_: sent.append(clock.now_s) or reply)
    teller = reporter.Reporter(
        server,
        lambda: GatewayReport(stream="s", **fields_at(clock.now_s)),
        lambda *_: None,
        lambda: clock.now_s,
    )
    for clock.now_s in range(seconds):
        teller.step()
    return sent


def test_a_report_goes_at_the_start_on_news_and_every_five_minutes(clock):
    def fields(at_s):
        return {"disk": "full" if at_s >= 400 else "ok", "backlog_s": at_s, "disk_free_mb": at_s}

    assert report_times_s(clock, fields, 800) == [0, 300, 400, 700]


def test_a_growing_count_and_a_flickering_trouble_are_rate_limited(clock):
    assert report_times_s(clock, lambda s: {"held_for_other_dog_s": s + 1}, 70) == [0, 30, 60]
    assert report_times_s(clock, lambda s: {"frames_unreadable": s % 2}, 10) == [0, 3, 6, 9]


def test_a_service_without_the_route_is_left_in_peace_and_a_lost_report_is_repeated(clock, caplog):
    caplog.set_level(logging.INFO)
    assert report_times_s(clock, lambda _: {}, 700, Reply("unreachable", status=404)) == [0]
    assert report_times_s(clock, lambda _: {}, 10, Reply("unreachable")) == [0, 2, 6]
    assert not caplog.records


def test_beats_go_on_while_a_report_hangs(tmp_path):
    sink, hanging, release = Sink(), threading.Event(), threading.Event()
    send = sink.send
    sink.send = lambda body, path="": (path and (hanging.set(), release.wait()), send(body, path))[
        1
    ]
    with gateway_on(tmp_path, sink) as gateway, gateway.sending():
        try:
            wait_for(hanging.is_set)
            wear(gateway, [400])
            wait_for(lambda: sink.intervals_ms == [400])
        finally:
            release.set()


def test_the_report_has_what_the_harness_says_of_itself(tmp_path):
    encoder, state = (
        frames.Encoder(1),
        struct.pack(frames.IMU_STATE_FORMAT, frames.IMU_ABSENT, 0, 0),
    )
    with gateway_on(tmp_path, Sink()) as gateway:
        gateway.follow_motion = lambda _: None
        source = gateway.harness()
        for kind, payload in ((frames.IMU_STATE, state), (frames.FAULT, b"\2\0watchdog")):
            source.feed(bytes(encoder.wire[: encoder.encode(kind, 0, payload, len(payload))]), 0)
        report = gateway.status.report()
    assert (report.motion_sensor, report.frame_version) == ("absent", 1)
    assert (report.harness_fault.cause, report.harness_fault.restarts) == ("watchdog", 2)


@pytest.mark.parametrize(
    ("asked", "delay_ms"),
    [(250, 250), (10**30, 900), (-5, 0), ("250", 0), (True, 0), (None, 0), (0.5, 0), ([1], 0)],
)
def test_a_delay_is_clamped_and_nonsense_is_ignored(asked, delay_ms):
    reply = endpoint._interpret(httpx.Response(200), {"now_ms": 1, "delay_ms": asked}, 0)
    assert (reply.verdict, reply.delay_ms) == ("ok", delay_ms)


@pytest.mark.parametrize(
    ("signal", "seconds", "hold_s"), [("ok", 1, 0.4), ("noise", 1, 0), ("ok", 2, 0)]
)
def test_only_a_calm_second_of_a_gateway_that_is_not_behind_is_held(
    tmp_path, clock, signal, seconds, hold_s
):
    sink = Sink()
    sink.delay_ms = 700
    with gateway_on(tmp_path, sink, lambda: clock.now_s) as gateway:
        wear(gateway, [400])
        assert gateway.uplink.hold_s() == 0
        gateway.uplink.step()
        wear(gateway, [401] * seconds, signal=signal)
        clock.now_s += 0.3
        assert gateway.uplink.hold_s() == pytest.approx(hold_s)
