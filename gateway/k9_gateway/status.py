"""How the gateway is: as a report for the service, and as the lines of `gateway status`."""

import errno
import os
import time
from collections import Counter
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from k9_firmware import frames
from k9_gateway.alerting.monitor import NOTE, Monitor
from k9_gateway.batch import GatewayReport, HarnessFault, Loss, SetAside
from k9_gateway.clock import Timestamp
from k9_gateway.positions.receiver import Receiver
from k9_gateway.sources.harness.health import status_lines
from k9_gateway.sources.harness.source import HarnessSource
from k9_gateway.storage import disk, salvage
from k9_gateway.storage.failover import Unsaved
from k9_gateway.storage.manifest import Manifest
from k9_gateway.storage.spool import Spool
from k9_gateway.uplink import tokens

# The disk is low under this, which is half a day of the raw record.
_LOW_MB = 200
_MOST = 2**31 - 1


def _ago_s(moment: Any) -> int | None:
    return min(Timestamp(*moment).ago_s(), _MOST) if moment else None


class Status:
    """Builds the report. `harness`, `receiver` and `monitor` are set once the gateway has them."""

    def __init__(self, spool: Spool, losses: Counter[str]) -> None:
        self.harness: HarnessSource | None = None
        self.receiver: Receiver | None = None
        self.monitor: Monitor | None = None
        self._spool, self._losses = spool, losses
        self._gaps, self._last_gap = losses["gaps"], spool.note("last gap")
        self._version = version("k9pulse")

    def report(self) -> GatewayReport:
        spool = self._spool
        total, refused = spool.total("refused"), None
        if total.batches:
            refused = SetAside(
                batches=total.batches,
                beats=total.beats,
                reasons=spool.refusals(),
                ago_s=_ago_s(spool.note("last refusal")),
            )
        lost: dict[str, Any] = {
            f"lost_to_{cause}": Loss(seconds=seconds, beats=beats, times=times, ago_s=_ago_s(last))
            for cause, (seconds, beats, times, last) in spool.lost().items()
        }
        return GatewayReport(
            stream=spool.streams()[0],
            set_aside=refused,
            batches_awaiting_clock=spool.total("early").batches,
            held_for_other_dog_s=sum(spool.held_s().values()),
            backlog_s=spool.backlog_s(),
            lost_on_link=self._lost_on_link(),
            gateway_version=self._version,
            gps=self.receiver.state if self.receiver else None,
            **lost | self._of_disk() | self._of_harness() | self.of_monitor(),
        )

    def of_monitor(self) -> dict[str, Any]:
        if not (monitor := self.monitor):
            return {}
        radio = monitor.radio.port.state if monitor.radio else None
        return {"radio": radio, "alarm_fault": monitor.fault or None}

    def _lost_on_link(self) -> Loss | None:
        if self._losses["gaps"] != self._gaps:
            self._gaps, self._last_gap = self._losses["gaps"], Timestamp.now()
            self._spool.set_note("last gap", self._last_gap)
        return Loss(times=self._gaps, ago_s=_ago_s(self._last_gap)) if self._gaps else None

    def _of_disk(self) -> dict[str, Any]:
        trouble, free_bytes = self._spool.trouble, disk.free_bytes(self._spool.folder)
        free_mb = None if free_bytes is None else min(free_bytes // 10**6, _MOST)
        if trouble and trouble.kind == "full":
            return {"disk": "full", "disk_free_mb": free_mb}
        if trouble and trouble.kind != "damaged":
            return {"disk_fault": trouble.cause}
        is_low = free_mb is not None and free_mb < _LOW_MB
        return {"disk": "low" if is_low else "ok", "disk_free_mb": free_mb}

    def _of_harness(self) -> dict[str, Any]:
        if not (harness := self.harness):
            return {}
        fields: dict[str, Any] = {}
        if harness.health.expects_imu:
            fields["motion_sensor"] = harness.health.imu_state
        if harness.is_understood:
            fields["frame_version"] = frames.VERSION
        elif foreign := harness.decoder.foreign_version:
            fields |= {"frame_version": foreign, "frames_unreadable": True}
        if fault := harness.health.known.get("fault"):
            fields["harness_fault"] = HarnessFault(
                cause=fault["cause"], restarts=fault["restarts"], ago_s=_ago_s(fault.get("heard"))
            )
        return fields


def unsent(spool: Spool, refused_before: int = 0) -> list[str]:
    """Describe this dog's data that the server would not take, with the remedy."""
    found, early, refused = [], spool.total("early"), spool.total("refused")
    if refused.batches > refused_before:
        found.append(f"{refused.beats} beats were refused and set aside: {spool.refusals()[0]}")
    if early.batches:
        found.append(
            f"{early.seconds} s are more than 10 minutes ahead of the server's clock:"
            " they can be sent once it gets there"
        )
    return found


def held(spool: Spool) -> list[str]:
    known = tokens.known(spool)
    return [
        f"{seconds} s of an earlier token ({known.get(key, {}).get('dog', 'dog unknown')}) are"
        " held back: run the gateway with that dog's token, or if they are this dog's,"
        f" `k9pulse gateway claim {tokens.label(key)}`"
        for key, seconds in spool.held_s().items()
    ]


def _is_own_permission(trouble: disk.DiskTrouble) -> bool:
    """Whoever runs `gateway status` may lack the gateway's right to write, which is no fault."""
    return os.strerror(errno.EACCES) in trouble.cause


def _disk_lines(spool: Spool) -> dict[str, str]:
    raw_bytes, lines = 0, {}
    for path in (spool.folder / "raw").glob("*"):
        with suppress(OSError):
            raw_bytes += path.stat().st_size
    lines["disk"] = f"{spool.size_bytes() / 1e6:.1f} MB spool, {raw_bytes / 1e6:.1f} MB raw"
    unsaved, total = Unsaved.read(spool.folder), Manifest()
    total.add_lost(spool.lost())
    if unsaved:
        total.add_lost(unsaved.lost)
        lines["disk trouble"] = f"{unsaved.trouble.cause}; {unsaved.waiting.seconds} s in memory"
    elif (trouble := spool.trouble or disk.probe(spool.folder)) and not _is_own_permission(trouble):
        lines["disk trouble"] = trouble.cause
    for cause, lost in total.lost.items():
        lines[f"lost to {cause.replace('_', ' ')}"] = (
            f"{lost.seconds} s, {lost.beats} beats"
            f" (events: {lost.times}, the last {lost.last.ago_s()} s ago)"
        )
    if damaged := salvage.damaged_spools(spool.folder):
        lines["damaged spool"] = str(damaged[-1])
    return lines


def _battery(latest: dict[str, Any]) -> str:
    if "battery_mv" in latest:
        return f"{latest['battery_mv'] / 1000:.2f} V"
    return f"{latest['battery_pct']}%" if "battery_pct" in latest else "unknown"


def _position_lines(latest: dict[str, Any]) -> dict[str, str]:
    lines = {"gps": latest["gps"]} if "gps" in latest else {}
    return lines | ({"position": f"{latest['lat']}, {latest['lon']}"} if "lat" in latest else {})


def _alert_lines(spool: Spool, latest: dict[str, Any]) -> dict[str, str]:
    note = spool.note(NOTE)
    lines = {"alerts": ", ".join(note["holding"]) or "none"} if note else {}
    names = "radio", "alarm_fault"
    return lines | {name.replace("_", " "): latest[name] for name in names if latest.get(name)}


def describe(spool: Spool) -> dict[str, object]:
    """The lines of `gateway status`, from a read-only spool."""
    tokens.use_last_token(spool)
    latest, refused = spool.note("latest") or {}, spool.total("refused")
    of_disk, trouble = _disk_lines(spool), spool.note("trouble")
    if "disk trouble" in of_disk:
        trouble = "unknown: the lines above are from before the disk trouble"
    troubles = [*filter(None, [trouble]), *unsent(spool), *held(spool)]
    return {
        "last second": f"{time.time() - latest['wall_s']:.0f} s ago" if latest else "none yet",
        "signal": "no_beats" if latest.get("no_beats") else latest.get("signal", "unknown"),
        "battery": _battery(latest),
        **({"source": latest["source"]} if "source" in latest else {}),
        **status_lines((spool.note("harness") or {}).get("health", {})),
        **_position_lines(latest),
        **_alert_lines(spool, latest),
        "backlog": f"{spool.backlog_s() + spool.total('early').seconds} s",
        "uplink": "; ".join(troubles) or "no trouble",
        "set aside": f"{refused.batches} batches, {refused.beats} beats",
        **{f"refusal {n}": cause for n, cause in enumerate(spool.refusals(), 1)},
        **of_disk,
        **{name.replace("_", " "): n for name, n in (spool.note("losses") or {}).items()},
    }
