"""The rules' run through a dog's newest seconds, which a worker keeps in memory."""

from collections.abc import Iterable
from dataclasses import dataclass

from k9_cloud.accounts.alert_limits import AlertLimits
from k9_cloud.alerting import checkpoints
from k9_cloud.alerting.alert import StoredAlert
from k9_cloud.alerting.checkpoints import Run
from k9_cloud.alerting.replays import BEHIND_S
from k9_cloud.alerting.state import AlertState
from k9_cloud.history.vitals import History
from k9_models.alerts.episode import AlertEpisode
from k9_models.alerts.kinds import KINDS
from k9_models.alerts.rules import Rules
from k9_models.vitals.signs import Signs

# Data that comes in steps of no more than this is streaming, and its delay can be measured.
_STREAMING_MS = 3000


def _adoptable_ms(alert: StoredAlert) -> int:
    """A radio may have dated an alert early, and the healthy seconds before it must not end it."""
    return alert.since_ms + 1000 * BEHIND_S if alert.is_only_by_radio else 0


@dataclass
class Present:
    run: Run
    limits: AlertLimits
    # The alert state's count of changes to the past, as it was when this run began.
    backlogs: int
    # Episodes that ended by this time are already stored.
    floor_ms: int
    # The last second that the rules have had, and the last in which a sensor was heard.
    until_ms: int
    heard_ms: int | None = None
    # The last second that lacked its data, or followed a gap.
    gap_ms: int = 0
    # How far streaming data is behind the server's clock.
    lag_ms: int = 0
    # The rules have been told that no more data will come up to this time, by the data's clock.
    concluded_ms: int = 0

    @property
    def rules(self) -> Rules:
        return self.run.rules

    def adopt(self, state: AlertState) -> None:
        """Hand the stored alerts to the rules, so that only new data can end them.

        A kind that the rules have just ended is left out, or it would start again.
        """
        over = {episode.kind for episode in self.rules.ended}
        raised = [a for a in state.holding() if not (a.traits.by_service or a.kind in over)]
        ready = (alert for alert in raised if _adoptable_ms(alert) <= self.until_ms)
        self.rules.adopt([alert.episode(self.floor_ms) for alert in ready])

    def agrees(self, state: AlertState, now_ms: int) -> bool:
        """Whether the stored alerts have all that the seconds so far have shown."""
        rules, raised = self.rules, {alert.kind: alert for alert in state.holding()}
        if rules.ended or self.has_resumed(state):
            return False
        # Older data ends no silence, and a worker that far behind cannot evaluate each batch.
        lately_ms = max(state.heard_ms or 0, now_ms - 1000 * self.limits.silence_s)
        if "silence" in raised and (self.heard_ms or 0) > lately_ms:
            return False
        holding = rules.state.holding
        if (due_ms := rules.due_ms()) is not None and due_ms <= self.concluded_ms:
            holding = {e.kind: e for e in rules.take(self.concluded_ms) if e.until_ms is None}
        return all(
            KINDS[kind].by_service
            or (kind in raised and kind in holding and not raised[kind].lags(holding[kind]))
            for kind in holding.keys() | raised.keys()
        )

    def due_ms(self) -> int | None:
        """When, by the server's clock, hearing no more would change an episode."""
        due_ms = self.rules.due_ms()
        return None if due_ms is None or due_ms <= self.concluded_ms else due_ms + self.lag_ms

    def has_resumed(self, state: AlertState) -> bool:
        """Whether the seconds since "Harness off" have ended that stand-down."""
        off_ms, seen = state.harness_off_ms, self.rules.state
        return off_ms is not None and seen.off_ms is None and seen.obeyed_ms >= off_ms

    def has_gone_through(self, first_ms: int, last_ms: int) -> bool:
        """Whether it has had every second of this span, with data in each."""
        return max(self.floor_ms, self.gap_ms) < first_ms and last_ms < self.until_ms + 1000

    def step(self, seconds: Iterable[Signs], until_ms: int, now_ms: int) -> None:
        rules = self.rules
        for second in seconds:
            if (t_ms := second.t_ms) <= self.until_ms:
                continue
            heard = second.trusted or second.signal not in (None, "no_harness")
            if not heard or rules.state.last_ms != t_ms - 1000:
                self.gap_ms = t_ms
            self.run.checkpoint_before(t_ms)
            rules.step(second)
        if (gained_ms := until_ms - self.until_ms) > 0:
            self.lag_ms = max(now_ms - until_ms, 0) if gained_ms <= _STREAMING_MS else 0
            self.until_ms = self.concluded_ms = until_ms
        self.heard_ms = rules.state.heard_ms or self.heard_ms

    def advance(self, history: History, state: AlertState, now_ms: int) -> None:
        """Step through the stored seconds that it has not had."""
        head_ms = history.newest_ms()[0] // 1000 * 1000
        stops_ms = (t for t in map(_adoptable_ms, state.holding()) if self.until_ms < t < head_ms)
        for to_ms in sorted({*stops_ms, head_ms}):
            self.adopt(state)
            self.step(checkpoints.signs(history, self.until_ms + 1000, to_ms), to_ms, now_ms)
        if self.rules.state.last_ms is None and head_ms and head_ms != self.heard_ms:
            # The newest data is older than the run.
            newest = history.signs(head_ms, head_ms)
            if any(second.signal != "no_harness" for second in newest):
                self.heard_ms = head_ms

    def take_episodes(self, state: AlertState, all_heard_ms: int) -> list[AlertEpisode]:
        """Those that hold or have newly ended, if no more data of before this time will come."""
        off_ms = state.harness_off_ms or 0
        self.concluded_ms = max(self.concluded_ms, all_heard_ms - self.lag_ms, off_ms)
        return [
            episode
            for episode in self.rules.take(self.concluded_ms)
            if not KINDS[episode.kind].by_service
            and (episode.until_ms is None or episode.until_ms > self.floor_ms)
        ]
