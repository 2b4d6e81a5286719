"""The command that plays a recording through the gateway."""

import time
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from k9_recordings.errors import InputError
from k9pulse.commands import options as o
from k9pulse.commands.gateway_settings import (
    PATIENCE_S,
    ButtonPin,
    BuzzerPin,
    CaFile,
    Folder,
    LightPin,
    Token,
    Urls,
    check_all_sent,
    pins_of,
    read_settings,
    require,
    spool_and_link,
)
from k9pulse.commands.radio import PresetOption, RadioOption, radio_of
from k9pulse.output import print_stderr

if TYPE_CHECKING:
    from k9_gateway.service import Gateway
    from k9_gateway.storage.spool import Spool


def _lost_s(spool: "Spool") -> int:
    return sum(lost.seconds for lost in spool.lost().values())


def _wait_for_radio(service: "Gateway", kept: bool) -> None:
    if not service.drain_radio(PATIENCE_S):
        if service.stop.is_set():
            raise KeyboardInterrupt
        raise InputError("no service answers by radio: check its radio, and that it has this token")
    beats = "wait in the spool" if kept else "are not kept without --url or --spool"
    print_stderr(f"The service has confirmed the alerts by radio. The beats {beats}.")


def replay(
    file: o.File,
    url: Urls = None,
    token: Token = None,
    speed: Annotated[float, typer.Option(min=0, help="0 is as fast as possible.")] = 1,
    spool: Folder = None,
    start_ms: Annotated[
        int | None,
        typer.Option(
            min=0, max=2**47, help="Unix time of its start; by default it ends as it is sent."
        ),
    ] = None,
    imu: o.Imu = None,
    fs: o.Fs = None,
    kind: o.Kind = None,
    unit: o.Unit = None,
    channel: o.Channel = None,
    part: o.Part = None,
    radio: RadioOption = None,
    radio_preset: PresetOption = None,
    buzzer_pin: BuzzerPin = None,
    light_pin: LightPin = None,
    button_pin: ButtonPin = None,
    ca_file: CaFile = None,
) -> None:
    """Play an ECG through the firmware and the gateway, or an RR file through the gateway."""
    from tempfile import TemporaryDirectory

    from k9_gateway.service import Gateway
    from k9_gateway.settings import GatewaySettings
    from k9_gateway.status import held, unsent
    from k9pulse.analysis import as_ecg_or_rhythm
    from k9pulse.virtual import playback

    given: dict[str, object] = {"url": url, "token": token, "ca_file": ca_file}
    given |= {"radio": radio, "radio_preset": radio_preset}
    given |= {"buzzer_pin": buzzer_pin, "light_pin": light_pin, "button_pin": button_pin}
    settings = read_settings(GatewaySettings, None, **given)
    require(settings, *([] if settings.radio else ["url"]), "token")
    on_air, pins = radio_of(settings), pins_of(settings)
    if on_air and not on_air.port.open():
        raise InputError(f"cannot use the radio: {on_air.port.fault}")
    recording = o.load(file, fs, kind, unit, channel, part=part)
    motion = o.load_motion_for_ecg(file, recording, imu)
    show = playback.of_recording(as_ecg_or_rhythm(recording), motion=motion)
    if start_ms is None:
        ahead_ms = show.duration_ms * (max(1 - 1 / speed, 0) if speed else 1)
        start_ms = round(time.time() * 1000 - ahead_ms)
    with (
        TemporaryDirectory() as scratch,
        spool_and_link(settings, spool or Path(scratch)) as opened,
    ):
        service = Gateway(*opened, start_ms=start_ms)
        lost_s, refused = _lost_s(service.spool), service.spool.total("refused").batches
        with service.monitoring(pins, on_air) if on_air or pins.are_set else nullcontext():
            playback.play(service, show, speed, keep_raw=spool is not None)
            if not settings.url:
                _wait_for_radio(service, kept=spool is not None)
                return
            service.drain(PATIENCE_S)
        if service.stop.is_set():
            raise KeyboardInterrupt
        faults = unsent(service.spool, refused_before=refused)
        if faults and not spool:
            faults.append("without --spool, they are not kept")
        if (lost_s := _lost_s(service.spool) - lost_s) > 0:
            faults.append(f"{lost_s} s were lost in the spool: check its disk")
        for line in held(service.spool):
            print_stderr(line)
        check_all_sent(service.spool, faults, service.stop)
    print_stderr(f"{show.duration_ms / 1000:.0f} s are acknowledged, from {start_ms} ms")
