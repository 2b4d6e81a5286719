"""What a gateway is told of its dog's alerts, and how it learns that this has changed."""

from typing import NamedTuple

from k9_cloud.accounts.records import Drill
from k9_cloud.accounts.teams import Notes, Team, running_drill
from k9_cloud.alerting.state import AlertState
from k9_cloud.clock import Clock
from k9_cloud.live.bus import Bus
from k9_cloud.live.messages import ContextChanged, DogChanged, DogMessage, DrillsChanged
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import Table
from k9_gateway.alert_context import AlertContext, HoldingAlert
from k9_gateway.radio.messages import digest_of
from k9_models.alerts.limits import Limits

# A gateway that sends nothing for longer fetches its context anyway when it is back.
_HINT_S = 10


class DogSettings(NamedTuple):
    limits: Limits
    drill: Drill | None


def read_settings(table: Table, key: DogKey, drills: list[Drill] | None) -> DogSettings | None:
    """None for a dog that was deleted. Give its `drills` if they are in memory."""
    if (dog := Team(table, key.team).dogs.get(key.dog)) is None:
        return None
    drills = Notes(table, key).drills.between() if drills is None else drills
    return DogSettings(dog.limits.of_rules(), running_drill(drills, table.clock.now_ms))


def of(settings: DogSettings, state: AlertState) -> AlertContext:
    drill = settings.drill
    context = AlertContext(
        limits=settings.limits._asdict(),
        harness_off_ms=state.harness_off_ms,
        drill_ms=drill.start_ms if drill else None,
        drill_has_sensor=drill.sensor if drill else True,
        alerts=[
            HoldingAlert(
                kind=alert.kind,
                since_ms=alert.since_ms,
                worsened_ms=alert.worsened_ms,
                acknowledged=alert.acknowledged_ms is not None,
                sender=alert.sender,
            )
            for alert in state.holding()
            if not alert.traits.by_service
        ],
    )
    context.digest = digest_of(context)
    return context


class ContextHints:
    """Knows, without reading the store, which gateways to tell that their context has changed."""

    def __init__(self, bus: Bus, clock: Clock) -> None:
        self._clock = clock
        self._changed_at: dict[DogKey, float] = {}
        self._swept_at = clock.monotonic_s
        bus.listen(self._on_change, ContextChanged, DogChanged, DrillsChanged)

    def _on_change(self, message: DogMessage) -> None:
        now = self._changed_at[message.dog] = self._clock.monotonic_s
        if now - self._swept_at > _HINT_S:
            recent = {key: at for key, at in self._changed_at.items() if now - at < _HINT_S}
            self._changed_at, self._swept_at = recent, now

    def has_changed(self, key: DogKey) -> bool:
        return key in self._changed_at and self._clock.monotonic_s - self._changed_at[key] < _HINT_S

    def note_fetched(self, key: DogKey) -> None:
        """Call it before the context is read, so that a change during the read is not missed."""
        self._changed_at.pop(key, None)
