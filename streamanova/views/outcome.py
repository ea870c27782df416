"""What a view needs of a finished analysis."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from streamanova.config.hedge import Hedge
from streamanova.model.messages import Alert, Estimate


class Outcome(Protocol):
    """A `Result` is one."""

    @property
    def estimates(self) -> Sequence[Estimate]: ...

    @property
    def alerts(self) -> Sequence[Alert]: ...

    @property
    def hedges(self) -> Sequence[Hedge]: ...

    @property
    def dropped(self) -> Mapping[str, Mapping[str, int]]: ...

    @property
    def cautions(self) -> Sequence[str]: ...
