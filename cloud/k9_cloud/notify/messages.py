"""The words of each notification, and its priority."""

from enum import IntEnum
from typing import Any, NamedTuple

from k9_cloud.accounts.records import Dog
from k9_cloud.alerting.alert import StoredAlert
from k9_cloud.alerting.state import Notice
from k9_cloud.history.tracks.reading import Position

VERSION = 1
_NAME_CHARACTERS = 40
# Phones open it in a map app where they have one, which a geo: link does only on Android.
_MAP = "https://www.google.com/maps/search/?api=1&query={lat:.6f}%2C{lon:.6f}"
# For each outcome, how its title starts and what its text adds.
_ENDS = {
    "recovered": ("Over", ""),
    "replaced": ("Changed", "Another alert about the dog holds."),
    "harness_off": ("Harness off", "A person ended it, and the dog is no longer watched."),
    "unknown": ("Outcome unknown", "It was not seen to end: check the dog."),
}

# A sentence in pieces. A number is a time, which is read as its age.
Sentence = list[str | int]


class Rank(IntEnum):
    """A message's priority. Where a quota is short, the lowest are dropped first."""

    QUIET = 0
    REPEAT = 1
    ALERT = 2
    # The first message about strain, or about an alarm that has got worse.
    SERIOUS = 3
    # The first message about an urgent alarm, or about its escalation.
    URGENT = 4


class Notification(NamedTuple):
    """`fields` are a webhook's body, but for the text, which depends on when it is read.

    Of two messages about one `alert_id`, the one with the higher `revision` knows more.
    """

    fields: dict[str, Any]
    sentences: list[Sentence]
    rank: Rank
    revision: int = 0

    def body(self, now_ms: int) -> str:
        return " ".join(
            "".join(p if isinstance(p, str) else f"{_duration(now_ms - p)} ago" for p in sentence)
            for sentence in self.sentences
        )

    def having(self, **fields: object) -> "Notification":
        return self._replace(fields=self.fields | fields)


def _duration(ms: int) -> str:
    seconds = max(ms // 1000, 0)
    if seconds < 120:
        return f"{seconds} s"
    if seconds >= 172_800:
        return f"{seconds // 86_400} days"
    return f"{seconds // 60} min" if seconds < 7200 else f"{seconds // 3600} h"


def _short(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= _NAME_CHARACTERS else f"{name[:_NAME_CHARACTERS]}…"


def _about(dog: Dog) -> dict[str, Any]:
    return {"v": VERSION, "dog": dog.id, "dog_name": dog.name, "url": f"/#/dog/{dog.id}"}


def is_loud(alert: StoredAlert, notice: Notice) -> bool:
    """Whether the notice rings. One that was delayed until the alert was over does not."""
    return alert.ringing and notice.event not in ("acknowledged", "cleared")


def _rank(alert: StoredAlert, notice: Notice) -> Rank:
    if not is_loud(alert, notice):
        return Rank.QUIET
    if not notice.first and notice.event == "repeated":
        return Rank.REPEAT
    # An alarm can get worse any number of times, and must not use up what the next dog needs.
    if alert.traits.urgent and (notice.id == alert.id or alert.worsened_ms is None):
        return Rank.URGENT
    return Rank.SERIOUS if alert.traits.about_dog else Rank.ALERT


def _title(name: str, alert: StoredAlert) -> str:
    if alert.late:
        state = "Earlier"
    elif alert.until_ms is not None:
        state = _ENDS[alert.outcome or "unknown"][0]
    elif alert.acknowledged_ms is not None:
        state = "Acknowledged"
    else:
        return f"{'Worse, ' if alert.worsened_ms else ''}{name}: {alert.traits.text}"
    return f"{state}, {name}: {alert.traits.title}"


def _facts(alert: StoredAlert) -> list[Sentence]:
    facts: list[Sentence] = []
    missing = alert.traits.rate_missing
    # A heart that stopped again was last measured at a time that the alert does not have. And a
    # good rate in an equipment alert may be another sensor's, and must not reassure.
    telling = not alert.worsened_ms if missing else alert.traits.about_dog
    if alert.bpm is not None and telling:
        measured_ms = alert.began_ms if missing else alert.worsened_ms or alert.since_ms
        facts.append(
            [f"{'Last rate' if missing else 'Rate'} {alert.bpm:.0f} bpm, ", measured_ms, "."]
        )
    worse: Sentence = [", and got worse ", alert.worsened_ms] if alert.worsened_ms else []
    facts.append(["It began ", alert.began_ms, *worse, "."])
    if alert.is_only_by_radio:
        facts.append(["Heard by radio."])
    if alert.until_ms is not None:
        lasted = _duration(alert.until_ms - alert.began_ms)
        end = _ENDS[alert.outcome or "unknown"][1]
        facts.append([f"It was followed for {lasted}. {end}" if end else f"It lasted {lasted}."])
    if alert.acknowledged_ms is not None and alert.acknowledged_by:
        facts.append([f"Acknowledged by {_short(alert.acknowledged_by)}."])
    return facts


def of_alert(dog: Dog, alert: StoredAlert, notice: Notice) -> Notification:
    """Word a notice by the alert's present state, whichever event it was made for."""
    loud, facts = is_loud(alert, notice), _facts(alert)
    if loud:
        facts.append([alert.traits.advice])
        if alert.traits.urgent and alert.is_only_by_radio:
            facts.append(["Acknowledging stops the dog's buzzer."])
        # Someone may have acknowledged it before it got worse.
        if notice.event == "repeated" and not (notice.first and alert.worsened_ms):
            facts.append([f"Nobody has acknowledged it{' since' if alert.worsened_ms else ''}."])
    fields = {
        **alert.shown(),
        **_about(dog),
        "id": notice.id,
        "alert_id": alert.id,
        "event": notice.event,
        "title": _title(_short(dog.name or dog.id), alert),
        "loud": loud,
        "whole_team": notice.whole_team,
        # On a phone, a message replaces one with the same tag. A late one must not replace a siren.
        "tag": f"{dog.id}/{alert.kind}/past" if alert.late else alert.id,
    }
    return Notification(fields, facts, _rank(alert, notice), alert.revision)


def with_position(notification: Notification, position: Position, now_ms: int) -> Notification:
    whose = "The phone's last position" if position["source"] == "phone" else "Last position"
    if notification.fields["until_ms"] is not None:
        whose = "Position when it was raised"
    if position["source"] == "radio":
        whose += " by radio"
    within = f" within {position['accuracy_m']:.0f} m," if position["accuracy_m"] else ""
    place = f"{whose} {position['lat']:.5f}, {position['lon']:.5f},{within} "
    return notification._replace(
        sentences=[*notification.sentences, [place, position["t_ms"], "."]]
    ).having(
        position=position,
        position_age_ms=max(now_ms - position["t_ms"], 0),
        map_url=_MAP.format_map(position),
    )


def of_outage(dog: Dog, id_: str, since_ms: int, repeats: int) -> Notification:
    """An outage is not in the alerts' history, since the store may be what has failed."""
    fields = {
        **_about(dog),
        "id": f"{id_}-{repeats}" if repeats else id_,
        "alert_id": id_,
        "event": "repeated" if repeats else "raised",
        "kind": "not_watched",
        "since_ms": since_ms,
        "until_ms": None,
        "late": False,
        "loud": True,
        "urgent": False,
        "tag": id_,
        "title": f"{_short(dog.name or dog.id)}: Not being watched",
    }
    sentences: list[Sentence] = [
        ["The service has a fault and may miss an alarm. Watch the dog yourself."],
        ["It began ", since_ms, "."],
    ]
    return Notification(fields, sentences, Rank.REPEAT if repeats else Rank.ALERT)


def of_outage_end(dog: Dog, id_: str, since_ms: int, until_ms: int) -> Notification:
    title = f"{_short(dog.name or dog.id)}: Watched again"
    ended = of_outage(dog, id_, since_ms, 0).having(
        id=f"{id_}-end", event="cleared", until_ms=until_ms, loud=False, title=title
    )
    sentence: Sentence = [
        f"The fault lasted {_duration(until_ms - since_ms)}, until ",
        until_ms,
        ".",
    ]
    return Notification(ended.fields, [sentence], Rank.QUIET, revision=1)


def of_test(id_: str, now_ms: int) -> Notification:
    fields = {
        "v": VERSION,
        "id": id_,
        "event": "test",
        "dog": None,
        "kind": "test",
        "url": "/#/",
        "since_ms": now_ms,
        "late": False,
        "loud": True,
        "urgent": True,
        "tag": "test",
        "title": "k9pulse test alarm",
    }
    return Notification(
        fields, [["This is how an alarm reaches you. No dog is in trouble."]], Rank.ALERT
    )
