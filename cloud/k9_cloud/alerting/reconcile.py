"""Turn the episodes that the rules found into stored alerts. Doing it twice changes nothing.

An episode that overlaps a stored alert of its kind is that alert. Nothing is ever taken out.
"""

from dataclasses import replace

from k9_cloud.alerting.alert import StoredAlert, rounded_bpm
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.alerting.replays import BEHIND_S
from k9_cloud.alerting.state import AlertState
from k9_gateway.alert_context import SAME_EVENT_MS
from k9_models.alerts.episode import AlertEpisode
from k9_models.alerts.hysteresis import CLEAR_S

# Trouble that held this recently is taken to hold now.
FRESH_MS = 60_000
# A siren that nobody has answered is not sent again this soon for getting worse.
_JUST_TOLD_MS = 30_000
# Summaries come about every 15 s, and a radio loses many. So it is given at least this long.
RADIO_SILENCE_S = 120
# A packet's times are whole seconds, so two dates of one event can be this far apart.
ROUNDING_MS = 2000


def reconcile(
    store: AlertStore,
    state: AlertState,
    episodes: list[AlertEpisode],
    end_ms: int,
    now_ms: int,
    ends_after_ms: int | None = None,
    by_radio: bool = False,
) -> None:
    """The data was read up to `end_ms`: here, or `by_radio` on the dog's gateway.

    With `ends_after_ms`, it ends only alerts that were raised after that, and that it saw end.
    """
    fresh = now_ms - end_ms <= FRESH_MS
    known: list[StoredAlert] | None = None
    for episode in episodes:
        holding = [a for a in state.holding() if a.kind == episode.kind]
        same = [a for a in holding if _is_raised_by(a, episode, end_ms)]
        if not same and episode.until_ms is None and any(not a.is_answered for a in holding):
            continue  # raised ahead of the data, and still being told
        if not same:
            known = known or store.known(state, min(e.since_ms for e in episodes))
            same = [
                alert
                for alert in {alert.id: alert for alert in [*known, *state.alerts]}.values()
                if alert.kind == episode.kind
                and _is_raised_by(alert, episode, end_ms)
                and (alert.until_ms or 0) >= episode.since_ms
            ]
        if not same:
            late = episode.until_ms is not None or not fresh
            state.add(store.dog, episode, late, now_ms, by_radio)
            continue
        first = min(same, key=lambda alert: alert.since_ms)
        if first.by_radio and not by_radio:
            take_over(state, first, episode)
        elif not by_radio or episode.since_ms < first.since_ms - SAME_EVENT_MS:
            _reach_back(state, first, episode)
        if not by_radio and episode.outcome == "unknown":
            is_on_air = first.by_radio and now_ms - state.radio_ms < 1000 * RADIO_SILENCE_S
            if is_on_air or state.radio_ms > (episode.until_ms or 0):
                continue  # the batches break off here, but the radio went on
        if same[0].until_ms is None:
            for alert in same:
                may_end = ends_after_ms is None or (
                    alert.since_ms > ends_after_ms and episode.outcome != "unknown"
                )
                _go_on(state, alert, episode, fresh, now_ms, may_end)
            continue
        last = max(same, key=lambda alert: alert.until_ms or 0)
        over_ms = last.until_ms or 0
        if episode.until_ms is not None:
            if last.late and episode.until_ms != over_ms:
                _move_end(state, last, episode, episode.until_ms)
        elif not _outlasts(state, episode, last, end_ms):
            continue
        elif last.late or (last.by_radio and last.outcome == "unknown"):
            last.until_ms = last.outcome = None
            last.quiet = False
            state.revise(last)
            _go_on(state, last, episode, fresh, now_ms, False)
        elif by_radio and episode.sender is None and last.outcome in ("recovered", "replaced"):
            continue  # the service follows another source, which does not have this trouble
        else:
            again = replace(episode, since_ms=over_ms + 1000, worsened_ms=None)
            state.add(store.dog, again, not fresh, now_ms, by_radio)


def is_same_trouble(alert: StoredAlert, ended: AlertEpisode, heard_ms: int) -> bool:
    """Whether another store's episode is this alert. One that holds is known up to `heard_ms`."""
    overlaps = (
        _is_raised_by(alert, ended, heard_ms) and (alert.until_ms or heard_ms) >= ended.since_ms
    )
    is_near = abs(alert.since_ms - ended.since_ms) <= SAME_EVENT_MS
    return alert.kind == ended.kind and (overlaps or is_near)


def _is_raised_by(alert: StoredAlert, episode: AlertEpisode, end_ms: int) -> bool:
    """Whether it was raised by the episode's end. One that holds can ring after its last data."""
    if episode.until_ms is not None:
        return alert.since_ms <= episode.until_ms
    return min(alert.began_ms, alert.since_ms) <= end_ms


def _outlasts(state: AlertState, episode: AlertEpisode, ended: StoredAlert, end_ms: int) -> bool:
    """Whether an episode that still holds shows that the alert was ended by mistake."""
    over_ms = ended.until_ms or 0
    if ended.outcome != "harness_off":
        # Another worker may have seen the end a little sooner.
        return end_ms > over_ms + 1000 * CLEAR_S
    taken_back = all(one.from_ms < episode.began_ms for one in state.stand_downs)
    return taken_back or end_ms > over_ms


def _move_end(state: AlertState, alert: StoredAlert, episode: AlertEpisode, until_ms: int) -> None:
    """Correct the end of a late alert, now that more of its data has arrived."""
    if until_ms > (alert.until_ms or 0) or episode.since_ms == alert.since_ms:
        alert.until_ms, alert.outcome = until_ms, episode.outcome
        alert.note_worse(episode)
        state.revise(alert)


def take_over(state: AlertState, alert: StoredAlert, episode: AlertEpisode) -> None:
    """Give an alert that came by radio the exact figures of its batches.

    The gateway saw every second, and the service may not have yet. So an episode that disagrees by
    more than their clocks can is not believed, unless it has seen the trouble begin or end sooner.
    """
    before, by_ms = alert.model_copy(), episode.since_ms - alert.since_ms
    if abs(by_ms) > 1000 * BEHIND_S:
        return
    if by_ms > SAME_EVENT_MS:
        if not _was_dated_early(alert, episode, by_ms):
            return
        alert.since_ms += by_ms
        alert.worsened_ms = alert.worsened_ms and alert.worsened_ms + by_ms
        alert.until_ms = alert.until_ms and alert.until_ms + by_ms
    alert.has_batches = True
    if abs(episode.rang_ms - alert.rang_ms) <= SAME_EVENT_MS:
        alert.worsened_ms, alert.bpm = episode.worsened_ms, rounded_bpm(episode)
    alert.since_ms, alert.began_ms = episode.since_ms, episode.began_ms
    if alert.until_ms is not None and episode.until_ms is not None:
        later_ms, was_seen = episode.until_ms - alert.until_ms, episode.outcome != "unknown"
        if (was_seen and later_ms <= SAME_EVENT_MS) or alert.outcome == "unknown":
            alert.until_ms, alert.outcome = episode.until_ms, episode.outcome
    if alert != before:
        state.revise(alert)


def _was_dated_early(alert: StoredAlert, episode: AlertEpisode, by_ms: int) -> bool:
    """A clock that a slow reply has set moves every time alike. Missing seconds do not."""
    pairs = [(alert.began_ms, episode.began_ms), (alert.rang_ms, episode.rang_ms)]
    if alert.until_ms and episode.until_ms:
        pairs.append((alert.until_ms, episode.until_ms))
    return all(abs(true_ms - dated_ms - by_ms) <= ROUNDING_MS for dated_ms, true_ms in pairs)


def _reach_back(state: AlertState, alert: StoredAlert, episode: AlertEpisode) -> None:
    """Move an alert's beginning back if late data shows an earlier one.

    An alert that was raised live keeps its `since_ms`.
    """
    if episode.since_ms < alert.since_ms and episode.began_ms < alert.began_ms:
        alert.began_ms = episode.began_ms
        if alert.late:
            alert.since_ms = episode.since_ms
        state.want_ecg(alert)
        state.revise(alert)


def _go_on(
    state: AlertState,
    alert: StoredAlert,
    episode: AlertEpisode,
    fresh: bool,
    now_ms: int,
    may_end: bool,
) -> None:
    if worse := alert.note_worse(episode):
        state.revise(alert)
    if episode.until_ms is None or not may_end:
        just_told = alert.ringing and now_ms - alert.told_ms < _JUST_TOLD_MS
        # A late alert rings if its trouble holds now. A live one rings again if it is worse.
        if (fresh and episode.until_ms is None) if alert.late else (worse and not just_told):
            state.ring_anew(alert, now_ms)
        return
    if worse:
        alert.acknowledged_ms = alert.acknowledged_by = None  # so that it is seen
    if episode.outcome != "unknown" or not alert.needs_a_person:
        state.close(alert, episode.until_ms, now_ms, episode.outcome or "unknown")
