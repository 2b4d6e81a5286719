"""Take a gateway's radio report, and make the reply. A report is confirmed once it is on disk."""

import asyncio
import logging
from typing import NamedTuple

from k9_cloud.accounts.records import Token
from k9_cloud.alerting import context, radio
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.alerting.replays import PROMPT_S, ReplayGuard, Verdict
from k9_cloud.alerting.state import AlertState
from k9_cloud.live.messages import AlertsChanged, HeardByRadio
from k9_cloud.radio.keyring import Keyring
from k9_cloud.service import Service
from k9_cloud.store import summaries
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import StoreError
from k9_gateway.alert_context import AlertContext
from k9_gateway.radio import cipher
from k9_gateway.radio.cipher import Header
from k9_gateway.radio.messages import Reply, Report, decode_report, encode_reply
from k9_models.alerts.kinds import KINDS

log = logging.getLogger(__name__)


class Transmission(NamedTuple):
    """A reply for the radio. It is `urgent` if it confirms an alarm, or has what people said."""

    packet: bytes
    urgent: bool


class _Outcome(NamedTuple):
    """The `report` is dated by the service's clock."""

    verdict: Verdict
    report: Report
    sources: int
    context: AlertContext
    alerts_changed: bool


class Receiver:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._keyrings: dict[str | None, Keyring] = {}

    async def receive(self, packet: bytes, relay: Token | None = None) -> Transmission | None:
        """A `relay` is heard only for the dogs that its token sees. It may raise StoreError."""
        service, header = self._service, cipher.header_of(packet)
        if not header or header.kind != cipher.REPORT:
            return None
        team = relay.team if relay else None
        keyring = self._keyrings.setdefault(team, Keyring(service.table, team))
        opened = await keyring.open(header.address, packet)
        token = opened and await service.token(opened.token_id)
        if not (opened and token and token.dog) or (relay and not relay.sees(token.dog)):
            return None
        try:
            report = decode_report(opened.body, header.stamp_s)
        except ValueError as error:
            log.warning("a radio packet of %s cannot be read: %s", token.dog, error)
            return None
        dog = DogKey(token.team, token.dog)
        if not (reply := await self._take(dog, header, opened.body, report.clock_is_set)):
            return None
        urgent = bool(reply.context) or any(KINDS[one.kind].urgent for one in report.episodes)
        return Transmission(
            opened.key.seal(encode_reply(reply), reply.now_ms // 1000, header), urgent
        )

    async def _take(
        self, dog: DogKey, header: Header, body: bytes, clock_is_set: bool
    ) -> Reply | None:
        """None if the gateway has nothing to learn, which spares the air."""
        service = self._service
        # The dog is made active first, so that an alert is notified even if this worker dies.
        if ReplayGuard().check(header, clock_is_set, service.clock.now_ms) == "fresh":
            await service.active_dogs.activate(dog, service.group_commit)
        outcome = await asyncio.to_thread(self._store, dog, header, body)
        if outcome is None or outcome.verdict == "replayed":
            return None
        if outcome.verdict == "wrong_clock":
            return Reply(service.clock.now_ms, accepted=False)
        if outcome.alerts_changed:
            service.bus.publish(AlertsChanged(dog))
        report = outcome.report
        try:
            await asyncio.to_thread(
                service.table.put, summaries.items_of(dog, report, outcome.sources)
            )
        except StoreError as error:
            # It is never sent again, so it must hold up neither the alerts nor the reply.
            log.warning("a radio summary of %s is lost: %s", dog.dog, error)
        if report.position:
            service.note_fixes(dog, (report.position.t_ms, report.position.t_ms))
        service.bus.publish(HeardByRadio(dog))
        now = service.clock.now_ms
        is_current = outcome.context.digest == report.digest
        on_time = clock_is_set and 0 <= now // 1000 - header.stamp_s <= PROMPT_S
        if is_current and on_time and not report.episodes:
            return None
        return Reply(now, True, None if is_current else outcome.context)

    def _store(self, dog: DogKey, header: Header, body: bytes) -> _Outcome | None:
        table, store = self._service.table, AlertStore(self._service.table, dog)
        drills = self._service.scheduler.known_drills(dog)
        if (settings := context.read_settings(table, dog, drills)) is None:
            return None
        tries: list[tuple[Verdict, Report, object]] = []

        def edit(state: AlertState) -> None:
            now, before = table.clock.now_ms, state.model_copy(deep=True).for_pages()
            guard, report = state.radio_guard or ReplayGuard(), decode_report(body, header.stamp_s)
            if (verdict := guard.check(header, report.clock_is_set, now)) == "fresh":
                report = decode_report(body, guard.sent_s())
                knows = context.of(settings, state).digest == report.digest
                radio.note_report(store, state, report, knows, now)
                radio.note_sources(dog, state, guard.sources(), now)
            state.radio_guard = None if guard == ReplayGuard() else guard
            tries.append((verdict, report, before))

        state = store.change(edit)
        verdict, report, before = tries[-1]
        sources, changed = (
            (state.radio_guard or ReplayGuard()).sources(),
            state.for_pages() != before,
        )
        return _Outcome(verdict, report, sources, context.of(settings, state), changed)
