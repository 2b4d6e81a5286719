"""What is wrong in a gateway's report, in words for someone who cannot log in to the Pi."""

from collections.abc import Iterator
from typing import NamedTuple

from k9_gateway.batch import GatewayReport, Loss

# A shorter backlog is gone before anyone has read of it.
_BACKLOG_S = 120
_MOTION = {
    "absent": ("No motion sensor answers", "Check its wires."),
    "unknown_chip": ("The motion sensor is of an unknown kind", "Have it replaced."),
    "no_samples": ("The motion sensor gives nothing", "Check its wires, or have it replaced."),
}
_GPS = {
    "absent": ("The position receiver is missing", "Check its cable."),
    "silent": ("The position receiver says nothing", "Have your admin turn it on."),
}


class Finding(NamedTuple):
    """A finding with a `total` is an event, which has happened again when the total changes.

    A `lasting` one holds for as long as it is reported. An `alarming` one may lose beats or alarms.
    """

    kind: str
    text: str
    advice: str
    alarming: bool = False
    lasting: bool = True
    total: int | None = None
    ago_s: int | None = None
    detail: str = ""


def _span(seconds: int) -> str:
    if seconds < 120:
        return f"{seconds} s"
    return f"{seconds // 60} min" if seconds < 7200 else f"{seconds // 3600} h"


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"


def _lost(
    kind: str, loss: Loss | None, text: str, advice: str, alarming: bool = True
) -> Iterator[Finding]:
    if loss and (total := loss.seconds + loss.beats + loss.times):
        amounts = [_span(loss.seconds)] * bool(loss.seconds)
        amounts += [_count(loss.beats, "beat", "beats")] * bool(loss.beats)
        detail = (
            f"Lost so far: {', '.join(amounts)}."
            if amounts
            else f"{_count(loss.times, 'time', 'times')} so far. How much was lost is not known."
        )
        yield Finding(kind, text, advice, alarming, False, total, loss.ago_s, detail)


def _of_disk(report: GatewayReport) -> Iterator[Finding]:
    free = "" if report.disk_free_mb is None else f"{report.disk_free_mb:,} MB are free."
    remedy = "Have your admin free space on its card."
    at_risk = "Keep the gateway on and in coverage, or unsent beats are lost."
    if fault := report.disk_fault:
        advice = f"{at_risk} Have your admin check or change its card."
        yield Finding("disk_fault", "The gateway cannot write its card", advice, True, detail=fault)
    if report.disk == "full":
        advice = f"{at_risk} {remedy}"
        yield Finding("disk_full", "The gateway's card is full", advice, True, detail=free)
    elif report.disk == "low":
        yield Finding("disk_low", "The gateway's card is nearly full", remedy, detail=free)
    yield from _lost(
        "lost_to_corruption",
        report.lost_to_corruption,
        "The gateway's card had damaged data",
        "It goes on recording, but the record may have gaps. If it happens again, change the card.",
    )
    yield from _lost(
        "lost_to_full_disk", report.lost_to_full_disk, "Beats were lost to a full card", remedy
    )
    yield from _lost(
        "lost_to_disk_cap",
        report.lost_to_disk_cap,
        "The gateway gave up old beats that it could not send",
        "Leave it on in coverage until it has caught up. Your admin can raise its disk cap.",
    )


def _of_sending(report: GatewayReport) -> Iterator[Finding]:
    if (aside := report.set_aside) and aside.batches:
        amount = (
            f"{_count(aside.batches, 'batch', 'batches')}, {_count(aside.beats, 'beat', 'beats')}"
        )
        yield Finding(
            "set_aside",
            "The service refused some of the dog's data",
            "The gateway keeps it. Have your admin mend the cause and run: k9pulse gateway retry",
            alarming=True,
            total=aside.batches,
            ago_s=aside.ago_s,
            detail=f"{amount}. {'; '.join(aside.reasons)}".strip(),
        )
    if report.batches_awaiting_clock:
        yield Finding(
            "awaiting_clock",
            "Some data is dated ahead of the service's clock",
            "It is kept, and sent when the clock gets there. Have your admin check that clock.",
            detail=f"{_count(report.batches_awaiting_clock, 'batch waits', 'batches wait')}.",
        )
    if report.held_for_other_dog_s:
        yield Finding(
            "held_for_other_dog",
            "The gateway holds another dog's data",
            "It is not added to this dog's. Have your admin send it with the other dog's token.",
            detail=f"{_span(report.held_for_other_dog_s)} of it.",
        )
    if report.backlog_s >= _BACKLOG_S:
        yield Finding(
            "backlog",
            "The gateway is catching up",
            "Leave it on and in coverage. Until then the record has gaps.",
            detail=f"{_span(report.backlog_s)} are still to be sent.",
        )


def _of_sensors(report: GatewayReport) -> Iterator[Finding]:
    if report.frames_unreadable:
        yield Finding(
            "frames_unreadable",
            "The gateway cannot read this harness",
            "No beats are recorded. Use another harness, or have your admin run: k9pulse flash",
            alarming=True,
        )
    if fault := report.harness_fault:
        yield Finding(
            "harness_fault",
            "The harness restarted itself",
            "If it happens again, change its battery, then have your admin run: k9pulse doctor",
            lasting=False,
            total=fault.restarts,
            ago_s=fault.ago_s,
            detail=fault.cause,
        )
    yield from _lost(
        "lost_on_link",
        report.lost_on_link,
        "Signal was lost between the sensor and the gateway",
        "Check the harness's cable, or bring the gateway nearer to the strap.",
        alarming=False,
    )
    if words := _MOTION.get(report.motion_sensor or ""):
        advice = f"The heart is still watched, but activity and panting are not. {words[1]}"
        yield Finding("motion_sensor", words[0], advice)
    if words := _GPS.get(report.gps or ""):
        advice = f"The heart is still watched, but the map does not follow the dog. {words[1]}"
        yield Finding("gps", words[0], advice)


def _of_alarms(report: GatewayReport) -> Iterator[Finding]:
    if report.radio == "absent":
        advice = "Without coverage, no alarm would reach a phone. Check its cable."
        yield Finding("radio", "The gateway's radio is missing", advice, alarming=True)
    if fault := report.alarm_fault:
        advice = "Without coverage, the dog may not be able to signal. Have your admin check it."
        text = "The alarm on the dog has a fault"
        yield Finding("own_alarm", text, advice, alarming=True, detail=fault)


def find(report: GatewayReport) -> list[Finding]:
    return [*_of_disk(report), *_of_sending(report), *_of_alarms(report), *_of_sensors(report)]
