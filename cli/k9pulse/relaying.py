"""Pass the radio's packets to a service elsewhere, and say whether that works.

Dogs use the radio only without coverage, so silence proves nothing. The relay therefore asks the
service even when it has no packet, and a broken link is known before a dog needs it.
"""

import json
import sys
import threading
import time

from k9_gateway.clock import Clock
from k9_gateway.radio.airtime import AirBudget
from k9_gateway.radio.port import RadioPort
from k9_gateway.uplink.endpoint import RADIO
from k9_gateway.uplink.link import Link, Reply, compress
from k9_recordings.errors import InputError
from k9pulse.output import print_stderr
from k9pulse.station import Station

_CHECK_S, _ASK_S, _REPEAT_S = 0.5, 5, 30
# A gateway sends a summary several times in this long.
_HEARD_S = 120


class Relay:
    def __init__(
        self, port: RadioPort, budget: AirBudget, link: Link, now_s: Clock = time.monotonic
    ) -> None:
        self._port, self._link, self._now_s = port, link, now_s
        self._station = Station(port, budget, self._exchange)
        self._reply = Reply("unreachable", "it has not been asked yet")
        self._asked_at_s = self._heard_at_s = self._said_at_s = float("-inf")
        self._said = ""

    def _post(self, packets: list[bytes]) -> Reply:
        body = json.dumps({"packets": [packet.hex() for packet in packets]})
        self._reply = reply = self._link.send(compress(body.encode()), RADIO)
        self._asked_at_s = self._now_s()
        return reply

    def _exchange(self, packet: bytes) -> list[tuple[bytes, bool]]:
        self._heard_at_s = self._now_s()
        if (reply := self._post([packet])).verdict != "ok":
            raise OSError(reply.cause)
        items = json.loads(reply.content)["items"]
        return [(bytes.fromhex(item["packet"]), item["urgent"]) for item in items]

    def check_service(self) -> None:
        """Raise InputError for what waiting cannot mend."""
        reply = self._post([])
        if reply.verdict == "bad_token":
            raise InputError(f"{reply.cause}: use a handler's token of this service")
        if reply.status in (404, 405):
            raise InputError(f"{self._link.url} takes no radio packets: check --url, or upgrade it")

    def run(self, stop: threading.Event) -> None:
        self._port.open()
        listening = threading.Thread(target=self._station.run, args=[stop], daemon=True)
        listening.start()
        # A request may hang, and must not delay Ctrl-C.
        threading.Thread(target=self._keep_asking, args=[stop], daemon=True).start()
        while not stop.wait(_CHECK_S):
            self.report()
        listening.join()

    def _keep_asking(self, stop: threading.Event) -> None:
        while not stop.wait(_CHECK_S):
            if self._now_s() - self._asked_at_s >= _ASK_S:
                self._post([])

    def report(self) -> None:
        """Print a line when the state changes. A fault is repeated, with the terminal's bell."""
        reply, now_s = self._reply, self._now_s()
        faults = [f"the radio is missing ({self._port.fault})"] if self._port.fault else []
        if reply.verdict != "ok":
            faults.append(f"the service takes no packets ({reply.cause})")
        elif now_s - self._asked_at_s > _REPEAT_S:
            faults.append("the service does not answer")
        heard = "Dogs are heard" if now_s - self._heard_at_s < _HEARD_S else "No dog is heard"
        line = f"Relaying to {self._link.url}. {heard} by radio."
        if faults:
            line = f"NOT RELAYING, so no alarm by radio reaches a phone: {'; '.join(faults)}"
        if line != self._said or (faults and now_s - self._said_at_s >= _REPEAT_S):
            self._said, self._said_at_s = line, now_s
            bell = "\a" if faults and sys.stderr.isatty() else ""
            print_stderr(f"{bell}{time.strftime('%H:%M:%S')} {line}")
