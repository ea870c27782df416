"""All that differs between a service that stands alone and a shard of a larger one."""

from collections.abc import Callable, Sequence
from pathlib import Path

import zmq

from streamanova.model.messages import Estimate, Statement
from streamanova.model.trades import Trade
from streamanova.service.outputs import Outputs
from streamanova.service.timers import Timers


class Role:
    """A service that stands alone. `cluster.shard.Shard` is the other role."""

    watches_breaks = True  # False if whoever sends its feed makes good what a break loses

    def __init__(self, state_dir: Path | None, shard: int = 0) -> None:
        self.state_dir, self.shard = state_dir, shard  # whose archive it adds to, and as which part

    def open(
        self,
        context: zmq.Context,
        outputs: Outputs,
        timers: Timers,
        all_estimates: Callable[[], list[Estimate]],
    ) -> None:
        """Get ready to send estimates. `all_estimates` works once the timers run."""
        self._outputs, self._all_estimates = outputs, all_estimates

    def takes(self, trade: Trade) -> bool:
        """Whether a fill or a position on the feeds is this service's to apply."""
        return True

    def refusal(self) -> str | None:
        """Why the last reload was refused, if someone else reads the configuration for it."""
        return None

    def note_symbols(self, symbols: Sequence[str]) -> None:
        """Take note of all that the monitor listens to, at the start and at each change."""

    def has_room(self) -> bool:
        """Whether more estimates can be sent now. If not, newer ones are sent later."""
        return True

    def send(self, estimates: Sequence[Estimate], *, closing: bool = False) -> None:
        """Send estimates. With `closing`, they are the last of their sessions."""
        for estimate in estimates:
            self._outputs.send(estimate)

    def send_statements(self, statements: Sequence[Statement], *, closing: bool = False) -> None:
        """Send the statements of all accounts and groups or, with `closing`, some final ones."""
        self._outputs.send_statements(statements, closing=closing)

    def snapshot_estimates(self) -> list[Estimate]:
        """Return the estimates for a snapshot of the whole book."""
        return self._all_estimates()

    def close(self) -> None:
        """Close the sockets that `open` made."""
