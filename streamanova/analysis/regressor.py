"""The monitor as a river regressor."""

import collections
import math
import warnings
from collections.abc import Hashable
from typing import Any

from river import base

from streamanova.config.hedge import Hedge
from streamanova.engine.columns import to_price
from streamanova.engine.monitor import Monitor
from streamanova.model.errors import ConfigError
from streamanova.model.messages import Alert, Estimate, Message
from streamanova.model.text import listing

_TARGET, _INSTRUMENT = "target", "instrument"
_ALERTS_KEPT = 1000
_PATIENCE = 100  # rows without the instrument before the name of its feature is doubted


class HedgeRegressor(base.Regressor):
    """Predicts the target's price from the instrument's, and measures what that leaves unhedged.

    `y` is the target's price and `x[instrument]` the instrument's: levels, neither returns nor
    rescaled. A price that is absent, None or NaN means that the leg did not tick. The prediction is
    the target's last price plus `rho` times the instrument's move since, and None before any price.

    `x[time]` is a datetime, an epoch number or ISO 8601 text. A row without one takes the last time
    given; if none ever was, rows are a second apart. `delta` is the desk's own ratio: a number, or
    the feature that carries it. Other features are ignored. `settings` are those of a `Hedge`.

    After each row, `estimate` has every figure, and `alerts` the last 1,000 alert messages.

    >>> from streamanova import simulate
    >>> day = simulate("linear", ratio=0.8, r2=0.99, seconds="30m")
    >>> model = HedgeRegressor("stock", tolerance=0.05)
    >>> for stock, target in zip(day.instrument, day.target):
    ...     model.learn_one({"stock": stock}, target)
    >>> round(model.rho, 1), model.estimate.status
    (0.8, 'ok')
    """

    def __init__(
        self,
        instrument: Hashable = "instrument",
        time: Hashable = "time",
        delta: float | str | None = None,
        **settings: Any,
    ) -> None:
        if instrument == time or (isinstance(delta, str) and delta in (instrument, time)):
            raise ConfigError("instrument, time and delta must be different features")
        self.instrument, self.time, self.delta, self.settings = instrument, time, delta, settings
        self.rho: float | None = None  # the last ratio known, also across a session's end
        self.alerts: collections.deque[Alert] = collections.deque(maxlen=_ALERTS_KEPT)
        symbol = "delta" if isinstance(delta, str) else delta
        self._monitor = Monitor(Hedge(_TARGET, _INSTRUMENT, delta=symbol, **settings))
        self.estimate: Estimate = self._monitor.estimate()
        self._rows = 0
        self._moment: Any = None
        self._has_instrument = False
        # The target's last price, and the instrument's at that time.
        self._anchor: tuple[float, float | None] | None = None

    def learn_one(self, x: dict[Any, Any], y: Any) -> None:
        moment = self._moment if x.get(self.time) is None else x[self.time]
        self._apply(x, y, float(self._rows) if moment is None else moment)
        self._moment, self._rows = moment, self._rows + 1
        self.estimate = self._monitor.estimate()
        if self.estimate.rho is not None:
            self.rho = self.estimate.rho
        self._move_anchor(to_price(y))
        self._has_instrument |= self.instrument in x
        if self._rows == _PATIENCE and not self._has_instrument:
            warnings.warn(
                f"none of the first {_PATIENCE} rows had the feature {self.instrument!r}: set "
                f"`instrument` to one of {listing(map(str, x))}",
                stacklevel=2,
            )

    def predict_one(self, x: dict[Any, Any]) -> Any:
        if self._anchor is None:
            return None
        target, then = self._anchor
        now: float | None = to_price(x.get(self.instrument))
        if now is None or not math.isfinite(now):
            now = self.estimate.instrument_price
        if self.rho is None or now is None or then is None:
            return target
        return target + self.rho * (now - then)

    @property
    def dropped(self) -> dict[str, dict[str, int]]:
        """How many prices were not used, by leg and then by reason."""
        return self._monitor.dropped()

    def _apply(self, x: dict[Any, Any], y: Any, moment: Any) -> None:
        messages: list[Message] = []
        for symbol, value in (_TARGET, y), (_INSTRUMENT, x.get(self.instrument)):
            if value is not None and not (isinstance(value, float) and math.isnan(value)):
                messages += self._monitor.tick(symbol, moment, value)
        if isinstance(self.delta, str) and self.delta in x:
            messages += self._monitor.tick("delta", moment, to_price(x[self.delta]))
        messages += self._monitor.flush()
        self.alerts.extend(message for message in messages if isinstance(message, Alert))

    def _move_anchor(self, offered: float) -> None:
        """Only to a price that the monitor's filters let through."""
        price = self.estimate.target_price
        if price is None:
            return
        if self._anchor is None or price == offered or price != self._anchor[0]:
            self._anchor = price, self.estimate.instrument_price
