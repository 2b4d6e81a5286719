"""What the service tells a gateway about its dog's alerts, by HTTP or by radio. Version 1."""

import zlib
from typing import Literal

from pydantic import BaseModel

from k9_gateway.batch import UnixMs
from k9_models.alerts.limits import Limits

# A gateway and the service may date one event this far apart, since their clocks differ a little.
SAME_EVENT_MS = 5000


def sender_of_stream(stream: str) -> int:
    """A number for a stream's name, which is the same in every gateway, worker and range."""
    return zlib.crc32(stream.encode())


class HoldingAlert(BaseModel):
    """`sender` is the number of the stream whose beats alone can end it, if there is one."""

    kind: str
    since_ms: UnixMs
    worsened_ms: UnixMs | None = None
    acknowledged: bool = False
    sender: int | None = None


class AlertContext(BaseModel):
    """The dog's limits, what people have said, and the alerts of the rules that hold.

    `drill_ms` is when the running drill began, and `drill_has_sensor` whether it expects data.
    A gateway repeats the `digest` in its radio packets, and is sent the context only if it is old.
    """

    v: Literal[1] = 1
    digest: int | None = None
    limits: dict[str, int] = {}
    harness_off_ms: UnixMs | None = None
    drill_ms: UnixMs | None = None
    drill_has_sensor: bool = True
    alerts: list[HoldingAlert] = []

    def rule_limits(self) -> Limits:
        """A limit that this release does not know is ignored, and a missing one is the default."""
        return Limits(**{name: n for name, n in self.limits.items() if name in Limits._fields})


class DatedAlertContext(AlertContext):
    """`now_ms` is the server's time, by which a gateway places the other times."""

    now_ms: int
