"""All that can still change of a dog's alerts, in format 2. Format 1 lacks fields with a default.

The state has the alerts that hold or are unseen, and the notices about them that are undelivered.
It is stored as one item, so an alert and its notices are stored together or not at all.
"""

import hashlib
from collections.abc import Container, Iterable
from typing import Literal

from pydantic import BaseModel

from k9_cloud.alerting.alert import StoredAlert, rounded_bpm
from k9_cloud.alerting.replays import ReplayGuard
from k9_cloud.store.layout import DogKey
from k9_models.alerts.episode import AlertEpisode, Outcome
from k9_models.alerts.kinds import Kind
from k9_models.alerts.user_input import StandDown

VERSION = 2
MAX_UNSEEN = 100
MAX_ECG_WANTED = 100
_MOST_STAND_DOWNS = 20

Event = Literal["raised", "repeated", "acknowledged", "cleared"]


class Notice(BaseModel):
    """An event that some channel has yet to get: people on phones, or programs by webhook.

    It is the `first` if it wakes people to something new, and is no mere reminder.
    """

    id: str
    alert: str
    event: Event
    made_ms: int
    whole_team: bool
    for_people: bool
    for_programs: bool = True
    first: bool = False


class WantedEcg(BaseModel):
    """A request for an alert's ECG.

    The streams in `declined` have no such ECG. `ignored` is set once the gateway has been asked and
    has not answered.
    """

    alert: str
    from_ms: int
    declined: list[str] = []
    ignored: bool = False


class AlertState(BaseModel):
    """The dog's data is judged up to `judged_ms`.

    Silence counts from `heard_ms`, or from `expected_ms` in a drill that has had no data; the
    last one that was raised counted from `missed_ms`.
    `stand_downs` and `answered_ms` are what people have said, as the rules' `UserInput` have it.
    `radio_ms` is the last second in which the radio told of a sensor.
    `backlogs` counts the changes to the recent past, for workers that remember it.
    """

    v: int = VERSION
    judged_ms: int = 0
    heard_ms: int | None = None
    expected_ms: int = 0
    missed_ms: int = 0
    backlogs: int = 0
    stand_downs: list[StandDown] = []
    answered_ms: dict[Kind, int] = {}
    alerts: list[StoredAlert] = []
    notices: list[Notice] = []
    ecg_wanted: list[WantedEcg] = []
    radio_ms: int = 0
    radio_guard: ReplayGuard | None = None

    @property
    def harness_off_ms(self) -> int | None:
        """Since when the dog is stood down, if it is."""
        return next((one.from_ms for one in self.stand_downs if one.until_ms is None), None)

    def for_pages(self) -> object:
        """It changes whenever open pages must be told."""
        return self.alerts, self.stand_downs

    def holding(self) -> list[StoredAlert]:
        return [alert for alert in self.alerts if alert.until_ms is None]

    def holding_of(self, kind: Kind) -> StoredAlert | None:
        return next((alert for alert in self.holding() if alert.kind == kind), None)

    def unseen(self) -> list[StoredAlert]:
        return [a for a in self.alerts if a.until_ms is not None and not a.is_answered]

    def find(self, id_: str) -> StoredAlert | None:
        return next((alert for alert in self.alerts if alert.id == id_), None)

    def revise(self, alert: StoredAlert) -> None:
        """Count a change to an alert. An archived alert is moved back into this state."""
        alert.revision += 1
        if self.find(alert.id) is None:
            self.alerts.append(alert)

    def add_notice(
        self,
        alert: StoredAlert,
        event: Event,
        now_ms: int,
        for_people: bool = True,
        for_programs: bool = True,
        first: bool = False,
    ) -> None:
        self.revise(alert)
        if event == "repeated":
            self.notices = [
                n for n in self.notices if n.first or (n.alert, n.event) != (alert.id, event)
            ]
        self.notices.append(
            Notice(
                id=f"{alert.id}-{alert.news}" if alert.news else alert.id,
                alert=alert.id,
                event=event,
                made_ms=now_ms,
                whole_team=alert.escalated,
                for_people=for_people,
                for_programs=for_programs,
                first=first and for_people and alert.ringing,
            )
        )
        alert.news += 1

    def add(
        self, dog: DogKey, episode: AlertEpisode, late: bool, now_ms: int, by_radio: bool = False
    ) -> None:
        name = f"{dog.team}/{dog.dog}/{episode.kind}/{episode.since_ms}"
        alert = StoredAlert(
            id=hashlib.sha256(name.encode()).hexdigest()[:20],
            kind=episode.kind,
            since_ms=episode.since_ms,
            began_ms=episode.began_ms,
            until_ms=episode.until_ms,
            late=late,
            bpm=rounded_bpm(episode),
            raised_ms=now_ms,
            told_ms=now_ms,
            sender=episode.sender,
            worsened_ms=episode.worsened_ms,
            outcome=episode.outcome,
            by_radio=by_radio,
        )
        alert.quiet = self.is_quiet(alert, now_ms)
        if self.find(alert.id) is None:
            self.add_notice(alert, "raised", now_ms, for_people=not alert.quiet, first=True)
            self.want_ecg(alert)

    def is_quiet(self, alert: StoredAlert, now_ms: int) -> bool:
        """Whether people are spared the message.

        They are for equipment trouble that has ended, and for a kind's first `quiet_s` while no
        alert about the dog holds.
        """
        if alert.until_ms is not None:
            return not alert.traits.about_dog
        return (
            bool(alert.traits.quiet_s) and now_ms < alert.quiet_until_ms and not self._is_unwell()
        )

    def _is_unwell(self) -> bool:
        return any(alert.traits.about_dog for alert in self.holding())

    def sayable(self, outcome: Outcome | None) -> Outcome | None:
        """The outcome to report. It is never `recovered` while an alert about the dog holds."""
        return "replaced" if outcome == "recovered" and self._is_unwell() else outcome

    def has_worsened_after(self, seen_ms: int) -> bool:
        """Whether an alert about the dog holds that was raised or got worse after this second."""
        return any(alert.traits.about_dog and alert.rang_ms > seen_ms for alert in self.holding())

    def ring_anew(self, alert: StoredAlert, now_ms: int) -> None:
        """Ring as if the alert were new, and drop any acknowledgement."""
        alert.late, alert.acknowledged_ms, alert.acknowledged_by = False, None, None
        alert.raised_ms, alert.told_ms, alert.repeats = now_ms, now_ms, 0
        self.add_notice(alert, "repeated", now_ms, first=True)

    def want_ecg(self, alert: StoredAlert) -> None:
        """Request the alert's ECG, if its kind has one. Call it whenever `began_ms` is set."""
        if (lead_s := alert.traits.ecg_lead_s) is not None:
            from_ms = max(alert.began_ms - 1000 * lead_s, 0)
            others = [wanted for wanted in self.ecg_wanted if wanted.alert != alert.id]
            self.ecg_wanted = [*others, WantedEcg(alert=alert.id, from_ms=from_ms)][
                -MAX_ECG_WANTED:
            ]

    def close(self, alert: StoredAlert, until_ms: int, now_ms: int, outcome: Outcome) -> None:
        """End the alert. A phone that was rung is told, so that the siren leaves its screen."""
        alert.until_ms = max(until_ms, alert.since_ms)
        alert.outcome = self.sayable(outcome)
        self.add_notice(alert, "cleared", now_ms, for_people=not (alert.late or alert.quiet))

    def acknowledge(self, alert: StoredAlert, by: str, now_ms: int) -> None:
        if alert.acknowledged_ms is None:
            ringing = alert.ringing
            if alert.until_ms is None:
                self.answered_ms[alert.kind] = max(now_ms, alert.rang_ms)
            alert.acknowledged_ms, alert.acknowledged_by = now_ms, by
            self.add_notice(alert, "acknowledged", now_ms, for_people=ringing)

    def stand_down(self, by: str, now_ms: int) -> None:
        """Record "Harness off", which ends every alert but `channel_failing`."""
        self.end_stand_down(now_ms)
        self.keep_stand_downs([*self.stand_downs, StandDown(now_ms)])
        for alert in self.holding():
            if alert.kind != "channel_failing":
                self.acknowledge(alert, by, now_ms)
                self.close(alert, now_ms, now_ms, "harness_off")

    def keep_stand_downs(self, stand_downs: Iterable[StandDown]) -> None:
        """Keep the latest of these, with the one in force last."""
        in_order = sorted(stand_downs, key=lambda one: (one.until_ms is None, one.from_ms))
        self.stand_downs = in_order[-_MOST_STAND_DOWNS:]

    def end_stand_down(self, t_ms: int) -> None:
        self.stand_downs = [
            StandDown(from_ms, until or t_ms) for from_ms, until in self.stand_downs
        ]

    def take_back_stand_down(self) -> None:
        """Undo "Harness off", even if several people pressed it, and judge the time since again."""
        if self.harness_off_ms is not None:
            last = self.stand_downs.pop()
            while self.stand_downs and self.stand_downs[-1].until_ms == last.from_ms:
                last = self.stand_downs.pop()
            self.outdate_workers()

    def outdate_workers(self) -> None:
        """The recent past has changed, so each worker must start again from a checkpoint."""
        self.backlogs += 1

    def shed(self) -> list[StoredAlert]:
        """Remove and return the finished alerts, and the least important of any over the limit."""
        pending = {notice.alert for notice in self.notices}
        ended = [alert for alert in self.alerts if alert.until_ms is not None]
        done = [a for a in ended if a.is_answered and a.id not in pending]
        rest = sorted(
            (alert for alert in ended if alert not in done),
            key=lambda a: (not a.is_answered, a.traits.urgent, not a.late, a.since_ms),
        )
        done += rest[:-MAX_UNSEEN]
        self.take_out({alert.id for alert in done})
        return done

    def take_out(self, ids: Container[str]) -> None:
        self.alerts = [alert for alert in self.alerts if alert.id not in ids]
        self.notices = [notice for notice in self.notices if notice.alert not in ids]
