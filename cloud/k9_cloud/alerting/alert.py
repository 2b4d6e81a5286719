"""One alert, as the API shows it and as it is stored."""

from typing import NotRequired

from pydantic import BaseModel
from typing_extensions import TypedDict

from k9_cloud.history.tracks.reading import Position
from k9_models.alerts.episode import AlertEpisode, Outcome
from k9_models.alerts.kinds import KINDS, Kind, Traits


class Alert(TypedDict):
    """One occurrence. It began at `began_ms`, and was raised at `since_ms` of the dog's data.

    `late` is past news: it was over, or its data was old, when the service learnt of it.
    `bpm` is the rate when it last rang anew, or the last trusted one before the beats were lost.
    `worsened_ms` is when it last got worse, which calls for a new acknowledgement.
    A `quiet` one is shown, but makes no sound and needs no answer.
    Of the `outcome`s, only `recovered` says that the dog is well.
    `position` is the last known one while it holds, and afterwards the one when it was raised.
    An `imported` one was found in a recording's file, and nobody was told of it.
    One `by_radio` was raised by the dog's gateway, and its batches have yet to arrive.
    """

    kind: Kind
    since_ms: int
    acknowledged: bool
    id: str
    began_ms: int
    until_ms: int | None
    acknowledged_ms: int | None
    acknowledged_by: str | None
    late: bool
    urgent: bool
    bpm: float | None
    text: str
    advice: str
    worsened_ms: int | None
    quiet: bool
    outcome: Outcome | None
    position: NotRequired[Position | None]
    imported: NotRequired[bool]
    by_radio: NotRequired[bool]


def rounded_bpm(episode: AlertEpisode) -> float | None:
    return None if episode.bpm is None else round(episode.bpm, 1)


class StoredAlert(BaseModel):
    """`raised_ms` and `told_ms` are by the server's clock. `news` counts its notices.

    `repeats` counts the reminders since it was raised or got worse. One that was raised `by_radio`
    `has_batches` once the service's own rules have found it too.
    """

    id: str
    kind: Kind
    since_ms: int
    began_ms: int
    until_ms: int | None
    late: bool
    bpm: float | None
    raised_ms: int
    told_ms: int
    acknowledged_ms: int | None = None
    acknowledged_by: str | None = None
    escalated: bool = False
    news: int = 0
    revision: int = 0
    worsened_ms: int | None = None
    quiet: bool = False
    outcome: Outcome | None = None
    repeats: int = 0
    sender: int | None = None
    by_radio: bool = False
    has_batches: bool = False

    @property
    def traits(self) -> Traits:
        return KINDS[self.kind]

    @property
    def rang_ms(self) -> int:
        """When, in the dog's data, it was raised or last got worse."""
        return self.worsened_ms or self.since_ms

    @property
    def is_answered(self) -> bool:
        return self.acknowledged_ms is not None or self.quiet

    @property
    def is_only_by_radio(self) -> bool:
        return self.by_radio and not self.has_batches

    @property
    def ringing(self) -> bool:
        return self.until_ms is None and not self.is_answered and not self.late

    @property
    def needs_a_person(self) -> bool:
        """It cannot end for want of data, since nobody has yet answered its siren."""
        return self.ringing and self.traits.urgent

    @property
    def quiet_until_ms(self) -> int:
        return self.began_ms + 1000 * self.traits.quiet_s

    def episode(self, from_ms: int) -> AlertEpisode:
        """This alert as an episode for the rules to continue, from `from_ms` at the earliest."""
        since_ms = max(self.since_ms, from_ms)
        return AlertEpisode(self.kind, since_ms, self.began_ms, self.bpm, sender=self.sender)

    def lags(self, episode: AlertEpisode) -> bool:
        """Whether the episode has got worse since this was last told of."""
        return (episode.worsened_ms or 0) > self.rang_ms

    def note_worse(self, episode: AlertEpisode) -> bool:
        """Take over the episode's worsening. Return whether it had one that this lacked."""
        if worse := self.lags(episode):
            self.worsened_ms, self.sender = episode.worsened_ms, episode.sender
            self.bpm = rounded_bpm(episode)
        return worse

    def shown(self) -> Alert:
        shown = Alert(
            kind=self.kind,
            since_ms=self.since_ms,
            acknowledged=self.acknowledged_ms is not None,
            id=self.id,
            began_ms=self.began_ms,
            until_ms=self.until_ms,
            acknowledged_ms=self.acknowledged_ms,
            acknowledged_by=self.acknowledged_by,
            late=self.late,
            urgent=self.traits.urgent,
            bpm=self.bpm,
            text=self.traits.text,
            advice=self.traits.advice,
            worsened_ms=self.worsened_ms,
            quiet=self.quiet,
            outcome=self.outcome,
            position=None,
        )
        if self.is_only_by_radio:
            shown["by_radio"] = True
        return shown
