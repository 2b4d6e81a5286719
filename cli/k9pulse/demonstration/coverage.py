"""The demo's dogs lose their coverage, and are heard over a simulated radio until it is back."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from k9_gateway.alerting.monitor import Monitor, Radio
from k9_gateway.alerting.pins import PinNumbers
from k9_gateway.radio.airtime import DEFAULT_PRESET, PRESETS, AirBudget
from k9_gateway.radio.cipher import Cipher, secret_of
from k9_gateway.radio.port import RadioPort
from k9_gateway.radio.sender import RadioSender
from k9_gateway.service import Gateway
from k9_gateway.uplink.endpoint import Endpoint
from k9_gateway.uplink.link import Link, Reply
from k9pulse.output import print_stderr
from k9pulse.relaying import Relay
from k9pulse.virtual import radio

# When the first dog collapses, unless the user says. Coverage is back soon after it has recovered.
COLLAPSE_AFTER_S, _BACK_AFTER_COLLAPSE_S = 25, 80
_FIRST_COVERED_S, _COVERED_S, _UNCOVERED_S = 5, 60, 100
_PRESET, _CONDITIONS = PRESETS[DEFAULT_PRESET], radio.MESHTASTIC._replace(loss=0.1)
_POLL_S, _LIVE_S = 0.2, 2


class _FadingLink(Link):
    def __init__(self, url: str, token: str, is_lost: threading.Event) -> None:
        super().__init__(url, token)
        self._is_lost = is_lost

    def _call(self, path: str, request: Callable[[Endpoint], Reply]) -> Reply:
        if self._is_lost.is_set():
            return Reply("unreachable", "there is no coverage")
        return super()._call(path, request)


class Coverage:
    """The network that the dogs lose, and the radio channel that they have instead."""

    def __init__(self, radio_address: str, stop: threading.Event) -> None:
        self._address, self._stop, self._is_lost = radio_address, stop, threading.Event()

    def link(self, url: str, token: str) -> Link:
        return _FadingLink(url, token, self._is_lost)

    def come_and_go(self, collapse_after_s: float | None) -> None:
        """The first gap lasts until the collapse is over, if there is one."""
        covered_s, gap_s = _FIRST_COVERED_S, float(_UNCOVERED_S)
        if collapse_after_s is not None:
            gap_s = collapse_after_s + _BACK_AFTER_COLLAPSE_S - covered_s
        while not self._stop.wait(covered_s):
            self._is_lost.set()
            print_stderr(f"Coverage is lost for {gap_s:.0f} s. The radio is simulated.")
            is_stopping = self._stop.wait(gap_s)
            self._is_lost.clear()
            if not is_stopping:
                print_stderr(f"Coverage is back for {_COVERED_S} s.")
            covered_s, gap_s = _COVERED_S, _UNCOVERED_S

    @contextmanager
    def monitoring(self, name: str, gateway: Gateway, token: str) -> Iterator[None]:
        """Give this gateway a radio, and say what it does."""
        sender = RadioSender(Cipher(secret_of(token)), AirBudget(_PRESET))
        done = threading.Event()
        with gateway.monitoring(PinNumbers(), Radio(RadioPort(self._address), sender)) as monitor:
            telling = threading.Thread(target=self._tell, args=(name, gateway, monitor, done))
            telling.start()
            try:
                yield
            finally:
                done.set()
                telling.join()

    def _tell(self, name: str, gateway: Gateway, monitor: Monitor, done: threading.Event) -> None:
        was_ringing = was_on_air = False
        while not done.wait(_POLL_S):
            if monitor.is_ringing != was_ringing:
                was_ringing = not was_ringing
                sounds = f"{name}: ALARM. The buzzer on the harness sounds."
                print_stderr(sounds if was_ringing else f"{name}: the buzzer has stopped.")
            if gateway.uplink.is_unreachable():
                if not was_on_air:
                    print_stderr(f"{name}: alerts and summaries go by radio.")
                was_on_air = True
            elif was_on_air and gateway.spool.backlog_s() <= _LIVE_S:
                was_on_air = False
                print_stderr(f"{name}: the recorded beats have arrived, and replace the summaries.")


@contextmanager
def with_van(url: str, token: str, stop: threading.Event) -> Iterator[Coverage]:
    """A van's radio relays the dogs' packets to the service, until `stop` is set."""
    # The gateways' own warnings would say the same, without a dog's name.
    logging.getLogger("k9_gateway").setLevel(logging.ERROR)
    with radio.on_loopback(_PRESET, _CONDITIONS) as address, closing(Link(url, token)) as link:
        relay = Relay(RadioPort(address), AirBudget(_PRESET), link)
        relay.check_service()
        listening = threading.Thread(target=relay.run, args=[stop], daemon=True)
        listening.start()
        try:
            yield Coverage(address, stop)
        finally:
            stop.set()
            listening.join()
