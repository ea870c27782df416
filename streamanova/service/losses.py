"""What the feeds have lost, as the words of the service's alerts."""

from collections.abc import Sequence

from streamanova.model.kinds import KINDS
from streamanova.model.messages import FeedHealth
from streamanova.model.text import listing

CALM_SECONDS = 60.0  # without a further loss, after which the alert ends


class Losses:
    """`note` each heartbeat's feeds. An episode lasts until losses and any overload are over."""

    def __init__(self) -> None:
        self.problem: str | None = None
        self._seen: dict[str, tuple[int, int]] = {}  # by feed: messages lost, and overflows
        self._lost, self._feeds = 0, dict[str, None]()  # in this episode
        self._calm_at = 0.0

    def note(self, feeds: Sequence[FeedHealth], overloaded: bool, now: float) -> None:
        if self.problem is None:
            self._lost, self._feeds = 0, {}
        for feed in feeds:
            lost, overflows = self._seen.get(feed.name, (0, 0))
            self._seen[feed.name] = feed.lost, feed.overflows
            if feed.lost > lost or feed.overflows > overflows:
                self._lost += max(feed.lost - lost, 0)
                self._feeds[feed.name], self._calm_at = None, now + CALM_SECONDS
        self.problem = None
        if self._feeds and (overloaded or now < self._calm_at):
            self.problem = (
                f"{self._what().capitalize()} on feed {listing(self._feeds, 3)}, so figures may "
                f"miss ticks and fills: {KINDS['lost_messages'].advice}."
            )

    @property
    def ended(self) -> str:
        """For the alert's resolution."""
        over = KINDS["lost_messages"].over
        return f"{over} In all, {self._what()}." if self._feeds else over

    @property
    def caught_up(self) -> str:
        """For the end of an overload, which is no all-clear if anything was lost meanwhile."""
        if self._feeds:
            return f"The service has caught up, but {self._what()}."
        return KINDS["overload"].over

    def _what(self) -> str:
        if self._lost:
            return f"{self._lost:,} {'message was' if self._lost == 1 else 'messages were'} lost"
        return "a queue ran full and ticks may have been lost"
