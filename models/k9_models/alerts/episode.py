"""One occurrence of one kind of trouble."""

from dataclasses import dataclass, replace
from typing import Literal

from k9_models.alerts.kinds import Kind

# Only `recovered` says that the dog is well. An episode is `replaced` if it was seen to end
# while another about the dog held, and `unknown` if it was lost from sight.
Outcome = Literal["recovered", "replaced", "harness_off", "unknown"]


@dataclass(slots=True)
class AlertEpisode:
    """The trouble began at `began_ms`, and had held long enough at `since_ms`.

    It last got worse at `worsened_ms`. `bpm` is the rate then, or else when it was raised.
    An episode of the heart has the `sender` whose trusted beats alone can end it.
    """

    kind: Kind
    since_ms: int
    began_ms: int
    bpm: float | None = None
    until_ms: int | None = None
    outcome: Outcome | None = None
    worsened_ms: int | None = None
    sender: int | None = None

    @property
    def rang_ms(self) -> int:
        """When it was raised or last got worse."""
        return self.worsened_ms or self.since_ms

    def moved(self, by_ms: int) -> "AlertEpisode":
        """The same episode, by a clock that is this far ahead."""
        return replace(
            self,
            since_ms=self.since_ms + by_ms,
            began_ms=self.began_ms + by_ms,
            until_ms=self.until_ms and self.until_ms + by_ms,
            worsened_ms=self.worsened_ms and self.worsened_ms + by_ms,
        )
