"""The radio's wire format: frames, the cipher and the two bodies."""

from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from k9_gateway.alert_context import AlertContext, HoldingAlert
from k9_gateway.radio import cipher, messages
from k9_gateway.radio.cipher import Cipher
from k9_gateway.radio.framing import MAX_FRAME_BYTES, MAX_PACKET_BYTES, Deframer, frame
from k9_gateway.radio.messages import Position, Reply, Report, Summary
from k9_models.alerts.episode import AlertEpisode
from k9_models.alerts.kinds import KINDS
from k9_models.alerts.limits import Limits

STAMP_S, KEY = 1_800_000_000, Cipher(cipher.secret_of("k9_dog-" + "a" * 28))
NOW_MS = 1000 * STAMP_S
RAISED = [kind for kind, traits in KINDS.items() if not traits.by_service]
SUMMARY = Summary(
    NOW_MS - 1000,
    "ok",
    False,
    "running",
    None,
    None,
    187.3,
    1,
    320,
    6.25,
    4.5,
    0,
    0,
    210,
    7400,
    None,
)
FIX = Position(NOW_MS - 2000, -33.85678, 151.21529, 6)
ARREST = AlertEpisode("no_heartbeat", NOW_MS - 1000, NOW_MS - 11_000, 128, sender=7)
packets = st.binary(min_size=1, max_size=MAX_PACKET_BYTES)
ago = st.integers(0, 500_000).map(lambda seconds: NOW_MS - 1000 * seconds)


def on_air(report):
    return frame(KEY.seal(messages.encode_report(report, STAMP_S), STAMP_S))


def through(report):
    (packet,) = Deframer().feed(on_air(report))
    return messages.decode_report(KEY.open(packet), STAMP_S)


@given(st.lists(packets), st.data())
def test_packets_are_found_however_the_bytes_are_split_and_joined(sent, data):
    stream, deframer = b"".join(map(frame, sent)), Deframer()
    cuts = [0, *sorted(data.draw(st.lists(st.integers(0, len(stream))))), len(stream)]
    assert [p for a, b in pairwise(cuts) for p in deframer.feed(stream[a:b])] == sent


@given(st.binary(max_size=1000), packets)
def test_noise_or_a_cut_frame_never_costs_the_next_packet(noise, packet):
    found = Deframer().feed(noise + frame(packet))
    assert found[-1] == packet and max(map(len, found)) <= MAX_PACKET_BYTES


def test_an_endless_frame_is_dropped():
    deframer = Deframer()
    assert not any(deframer.feed(b"\1" * 5000) for _ in range(100))
    assert deframer.feed(frame(b"next")) == [b"next"]


@given(st.binary(max_size=200))
def test_any_bytes_are_refused_or_give_a_body_that_can_be_sent_again(body):
    assert KEY.open(body) is None
    with suppress(ValueError):
        report = messages.decode_report(body, STAMP_S)
        assert messages.decode_report(messages.encode_report(report, STAMP_S), STAMP_S)
    with suppress(ValueError):
        assert messages.encode_reply(messages.decode_reply(body))


@given(st.binary(min_size=1, max_size=60), st.data())
def test_only_the_sealed_packet_opens_and_only_with_its_key(body, data):
    packet = KEY.seal(body, STAMP_S)
    bit = data.draw(st.integers(0, 8 * len(packet) - 1))
    altered = (int.from_bytes(packet) ^ 1 << bit).to_bytes(len(packet))
    assert KEY.open(packet) == body
    assert [KEY.open(one) for one in (altered, packet[:-1], packet + b"\0")] == [None] * 3
    assert Cipher(cipher.secret_of("k9_dog-" + "b" * 28)).open(packet) is None


def test_a_reply_opens_only_as_the_answer_to_its_own_report():
    first, second = (KEY.seal(b"same", STAMP_S) for _ in range(2))
    reply = KEY.seal(b"yes", STAMP_S, cipher.header_of(first))
    assert first != second and b"same" not in first
    assert KEY.open(reply, cipher.header_of(first)) == b"yes"
    assert KEY.open(reply, cipher.header_of(second)) is None and KEY.open(reply) is None


def test_a_summary_arrives_with_its_position_to_a_metre_in_44_bytes():
    found = through(Report(SUMMARY, FIX))
    assert found.summary == SUMMARY and len(on_air(Report(SUMMARY, FIX))) == 44
    assert found.position == pytest.approx(FIX, abs=0.000006, rel=0)


def test_what_does_not_fit_is_left_out_and_never_wrong():
    old = Report(SUMMARY._replace(t_ms=NOW_MS - 300_000), FIX._replace(t_ms=NOW_MS - 40_000))
    assert through(old)[:2] == (None, None)
    found = through(Report(SUMMARY._replace(rmssd_ms=3000), FIX._replace(accuracy_m=500)))
    assert found[:2] == (SUMMARY._replace(rmssd_ms=None), None)


@given(
    st.lists(
        st.builds(
            AlertEpisode,
            st.sampled_from(RAISED),
            ago,
            ago,
            st.none() | st.integers(10, 400),
            st.none() | ago,
            st.sampled_from([None, "recovered", "replaced", "unknown"]),
            st.none() | ago,
            st.sampled_from([None, 7]),
        ),
        max_size=messages.MAX_EPISODES,
    )
)
def test_episodes_arrive_whole(episodes):
    assert through(Report(SUMMARY, FIX, episodes=episodes, sender=7)).episodes == episodes


def test_the_fullest_reply_fits_and_has_the_most_serious_alerts():
    alerts = [
        HoldingAlert(kind=kind, since_ms=NOW_MS - 9000, worsened_ms=NOW_MS, acknowledged=True)
        for kind in RAISED
    ]
    limits = Limits(battery_mv=60_000)._asdict()
    context = AlertContext(digest=5, limits=limits, harness_off_ms=NOW_MS, alerts=alerts[::-1])
    body = messages.encode_reply(Reply(NOW_MS + 1, True, context))
    assert len(frame(KEY.seal(body, STAMP_S))) <= MAX_FRAME_BYTES
    expected = context.model_copy(update={"alerts": alerts[:8]})
    assert messages.decode_reply(body) == (NOW_MS + 1, True, expected)


def test_each_kind_of_alert_has_a_code_of_its_own():
    assert len(set(messages.KIND_CODES.values())) == len(KINDS)


def test_version_1_stays_as_it_is():
    packet = bytes.fromhex(
        "10b5ff6b49d200716012947292cb7713c5d21164e927df2924aac3c7b7b373d729ac01b3e6405ceb"
        "aa966f2ded3da8d445b25692f6e087d34700"
    )
    report = messages.decode_report(KEY.open(packet), STAMP_S)
    assert (report.summary, report.episodes) == (SUMMARY, [ARREST])
    reply = messages.decode_reply(
        bytes.fromhex(
            "034630b8a0010003ffffffffffffffff2400f0014a00e600be00b400230037001e00aa008c012c00"
            "c803840096012c19c80014001e856b49d200fffe00000007"
        )
    )
    limits = reply.context.limits
    assert (limits["high_bpm"], limits["hard_s"], limits["silence_s"]) == (240, 900, 30)
    assert [(alert.kind, alert.sender) for alert in reply.context.alerts] == [("no_heartbeat", 7)]
