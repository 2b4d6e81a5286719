"""What a gateway's radio report does to its dog's alerts.

The gateway ran the same rules on the same seconds. So its episodes are reconciled like the
service's own, and one that the service has raised too stays one alert. A report ends only the
episodes that it names: an alert that it leaves out may be from before a reboot.
"""

from dataclasses import replace

from k9_cloud.alerting.alert import StoredAlert
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.alerting.reconcile import ROUNDING_MS, reconcile
from k9_cloud.alerting.replays import BEHIND_S
from k9_cloud.alerting.state import AlertState
from k9_cloud.store.layout import DogKey
from k9_gateway.alert_context import SAME_EVENT_MS
from k9_gateway.radio.messages import Report
from k9_models.alerts.episode import AlertEpisode
from k9_models.alerts.kinds import KINDS
from k9_models.alerts.rules import GRACE_MS


def note_report(
    store: AlertStore, state: AlertState, report: Report, knows_context: bool, now_ms: int
) -> None:
    """`knows_context` says that the gateway's rules have had all that people said."""
    summary = report.summary
    if summary and (summary.signal != "no_harness" or summary.untrusted is None):
        heard_ms = min(summary.t_ms, now_ms // 1000 * 1000)
        state.radio_ms, state.heard_ms = heard_ms, max(heard_ms, state.heard_ms or 0)
    if (off_ms := state.harness_off_ms) is not None:
        if not (report.is_watching and (knows_context or _has_stayed_on(report, off_ms))):
            return
        state.end_stand_down(now_ms)
    by_ms = _misdated_ms(state, report, now_ms)
    for episode in sorted((e.moved(by_ms) for e in report.episodes), key=lambda e: e.since_ms):
        holding = state.holding_of(episode.kind)
        if aligned := _aligned(episode, holding) if holding else episode:
            end_ms = max(summary.t_ms if summary else 0, episode.until_ms or episode.rang_ms)
            reconcile(store, state, [aligned], end_ms, now_ms, by_radio=True)


def note_sources(dog: DogKey, state: AlertState, sources: int, now_ms: int) -> None:
    """Raise or end `two_sources`. Neither of two gateways with one token knows of the other."""
    alert = state.holding_of("two_sources")
    if sources > 1 and not alert and state.harness_off_ms is None:
        second_ms = now_ms // 1000 * 1000
        state.add(dog, AlertEpisode("two_sources", second_ms, second_ms), False, now_ms, True)
    elif sources == 1 and alert and alert.by_radio:
        state.close(alert, now_ms, now_ms, "recovered")


def _misdated_ms(state: AlertState, report: Report, now_ms: int) -> int:
    """How much later an earlier report dated an episode of this one, whose alert still holds.

    A gateway's clock is corrected by up to a packet's delay, and the service's can be set back.
    """
    found = [
        alert.since_ms - episode.since_ms
        for alert in state.holding()
        for episode in report.episodes
        if alert.by_radio
        and (alert.kind, alert.sender) == (episode.kind, episode.sender)
        and (
            abs(alert.since_ms - episode.since_ms) <= 1000 * BEHIND_S
            or alert.since_ms > now_ms + SAME_EVENT_MS
        )
    ]
    by_ms = min(found, key=abs, default=0)
    return by_ms if abs(by_ms) > ROUNDING_MS else 0


def _has_stayed_on(report: Report, off_ms: int) -> bool:
    """Whether the harness is in use after "Harness off", which its gateway has not heard of."""
    summary = report.summary
    if not summary or summary.t_ms <= off_ms + GRACE_MS:
        return False
    new = (e for e in report.episodes if e.until_ms is None and e.rang_ms > off_ms)
    return summary.untrusted is None or any(KINDS[episode.kind].urgent for episode in new)


def _aligned(episode: AlertEpisode, alert: StoredAlert) -> AlertEpisode | None:
    """The episode as news of the alert of its kind that holds; None if it must not touch that."""
    if episode.until_ms is not None:
        if episode.until_ms < alert.since_ms:
            return episode
        is_own = alert.sender in (None, episode.sender) and alert.rang_ms <= episode.until_ms
        if not is_own:
            return None
    # One that began anew, as after a reboot, is not covered by the alert's acknowledgement.
    is_in_step = abs(episode.since_ms - alert.since_ms) <= ROUNDING_MS
    is_worse = episode.rang_ms > alert.rang_ms + (ROUNDING_MS if is_in_step else SAME_EVENT_MS)
    return replace(episode, worsened_ms=episode.rang_ms if is_worse else None)
