"""Silences, reminders, escalations and expiry: what the server's clock does to a dog's alerts."""

from k9_cloud.accounts.alert_limits import AlertLimits
from k9_cloud.alerting.alert import StoredAlert
from k9_cloud.alerting.reconcile import FRESH_MS, RADIO_SILENCE_S
from k9_cloud.alerting.state import AlertState
from k9_cloud.store.layout import DogKey
from k9_gateway.batch import EXCERPT_S
from k9_models.alerts.episode import AlertEpisode
from k9_models.alerts.rules import PUT_AWAY_MS, Rules
from k9_models.alerts.user_input import UserInput

# After so many reminders each waits twice as long as the last, up to the longest wait.
_EVEN_REPEATS, _LONGEST_WAIT_S = 10, 900
# A late alert that still holds after this long rings. Until then, more late data may end it.
_UNRESOLVED_MS = 8000


def _silence_from(from_ms: int, state: AlertState, limits: AlertLimits) -> int:
    """When a dog that was last heard at this time has "No data"."""
    by_radio = state.radio_ms > 0 and from_ms == state.radio_ms
    return from_ms + 1000 * max(limits.silence_s, RADIO_SILENCE_S * by_radio)


def is_put_away(state: AlertState, user_input: UserInput, now_ms: int) -> bool:
    quiet = state.heard_ms is None or now_ms - state.heard_ms > PUT_AWAY_MS
    return quiet and not user_input.expects_data(now_ms)


def expire(state: AlertState, user_input: UserInput, at_ms: int, now_ms: int) -> None:
    """End the alerts of a harness that was put away by `at_ms`. They may still be unseen."""
    if is_put_away(state, user_input, at_ms):
        for alert in state.holding():
            if alert.since_ms <= at_ms and not alert.needs_a_person:
                until_ms = at_ms if alert.kind == "silence" else state.heard_ms or 0
                state.close(alert, until_ms, now_ms, "unknown")


def note_silence(
    state: AlertState, dog: DogKey, limits: AlertLimits, rules: Rules, known_ms: int, now_ms: int
) -> None:
    """Raise or end the alert `silence`.

    `known_ms` is when the dog was last heard, as it was stored before this evaluation.
    """
    user_input, trusted_ms = rules.user_input, rules.state.trusted_ms
    if state.harness_off_ms or is_put_away(state, user_input, now_ms):
        return
    if user_input.is_without_sensor(now_ms, trusted_ms, state.heard_ms or 0):
        return
    from_ms = state.heard_ms or 0
    drill = next((drill for drill in user_input.drills if drill.expects_data(now_ms)), None)
    if drill and from_ms < drill.start_ms - PUT_AWAY_MS:
        if state.expected_ms < drill.start_ms:
            state.expected_ms = now_ms // 1000 * 1000 + 1000
        from_ms = state.expected_ms
    alert, since_ms = state.holding_of("silence"), _silence_from(from_ms, state, limits)
    if alert is None and now_ms >= since_ms:
        if state.missed_ms == from_ms:
            since_ms = now_ms // 1000 * 1000  # it had expired before this drill was known
        # A silence that follows a backlog is history, so it is stored as late.
        old = (state.heard_ms or 0) - known_ms > FRESH_MS
        late = old and not drill and now_ms - since_ms > FRESH_MS
        state.add(dog, AlertEpisode("silence", since_ms, from_ms), late, now_ms)
        state.missed_ms = from_ms
    elif alert and now_ms < since_ms and from_ms == state.heard_ms != alert.began_ms:
        state.close(alert, from_ms, now_ms, "recovered")


def note_channels(state: AlertState, dog: DogKey, failing: bool, now_ms: int) -> None:
    alert = state.holding_of("channel_failing")
    if alert and not failing:
        state.close(alert, now_ms, now_ms, "recovered")
    elif not alert and failing and now_ms - (state.heard_ms or 0) <= FRESH_MS:
        second_ms = now_ms // 1000 * 1000
        state.add(dog, AlertEpisode("channel_failing", second_ms, second_ms), False, now_ms)


def _repeat_ms(alert: StoredAlert, limits: AlertLimits) -> int:
    doublings = min(max(alert.repeats + 1 - _EVEN_REPEATS, 0), 10)
    wait_s = min(limits.repeat_s << doublings, max(limits.repeat_s, _LONGEST_WAIT_S))
    return alert.told_ms + 1000 * wait_s


def _escalation_ms(alert: StoredAlert, limits: AlertLimits) -> int | None:
    due = alert.traits.urgent and not alert.escalated
    return alert.raised_ms + 1000 * limits.escalate_s if due else None


def remind(state: AlertState, limits: AlertLimits, now_ms: int) -> None:
    """Notify of quiet and late alerts that have lasted, and repeat or escalate ringing ones."""
    for alert in state.holding():
        # If the clock has stepped back, a time in the future would put off the reminders.
        alert.raised_ms, alert.told_ms = (min(t, now_ms) for t in (alert.raised_ms, alert.told_ms))
        if alert.quiet and not state.is_quiet(alert, now_ms):
            alert.quiet, alert.told_ms = False, now_ms
            state.add_notice(alert, "raised", now_ms, for_programs=False, first=True)
            # Programs were sent `raised` while it was quiet. A repeat lets them wake people now.
            state.add_notice(alert, "repeated", now_ms, for_people=False)
        elif alert.late and not alert.traits.by_service:
            if now_ms - alert.raised_ms >= _UNRESOLVED_MS:
                state.ring_anew(alert, now_ms)
        elif alert.ringing and alert.traits.repeats:
            escalate = now_ms >= (_escalation_ms(alert, limits) or now_ms + 1)
            if escalate or now_ms >= _repeat_ms(alert, limits):
                alert.escalated, alert.told_ms = alert.escalated or escalate, now_ms
                alert.repeats += 1
                state.add_notice(alert, "repeated", now_ms, first=escalate)


def deadlines(
    state: AlertState, heard_ms: int, limits: AlertLimits, user_input: UserInput
) -> list[int]:
    """Every time at which the clock alone may cause a notice, or make an ECG due."""
    found = [_silence_from(from_ms, state, limits) for from_ms in (heard_ms, state.expected_ms)]
    found.append(heard_ms + PUT_AWAY_MS + 1)
    for drill in user_input.drills:
        found += [drill.start_ms, drill.end_ms]
    for alert in state.holding():
        if alert.quiet:
            found.append(alert.quiet_until_ms)
        elif alert.late:
            found.append(alert.raised_ms + _UNRESOLVED_MS)
        elif alert.ringing and alert.traits.repeats:
            found += filter(None, (_repeat_ms(alert, limits), _escalation_ms(alert, limits)))
    return found + [wanted.from_ms + 1000 * EXCERPT_S for wanted in state.ecg_wanted]
