"""The monitor as a river regressor."""

import collections
import math
import warnings
from collections.abc import Hashable, Mapping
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
_ROWS_BEFORE_WARNING = 100  # rows without the instrument before the name of its feature is doubted


class HedgeRegressor(base.Regressor):
    """Predicts the target's price from the instruments', and measures what that leaves unhedged.

    `y` is the target's price and `x[instrument]` the instrument's: levels, neither returns nor
    rescaled. A price that is absent, None or NaN means that the leg did not tick. The prediction is
    the target's last price plus each ratio times its instrument's move since.

    After each row, `estimate` has every figure, and `alerts` the last 1,000 alert messages.
    `ratios` has the last ratio known by feature, also across a session's end. `rho` is the first.

    Args:
        instrument: One feature, or a list of up to 8. Features that nothing names are ignored.
        time: The feature with a datetime, an epoch number or ISO 8601 text. A row without one
            takes the last time given; if none ever was, rows are a second apart.
        delta: The desk's own ratio: a number, the feature that carries it, or a dict of those by
            instrument.
        settings: Those of a `Hedge`, whose `candidates` name features too.

    >>> from streamanova import simulate
    >>> day = simulate("linear", ratio=0.8, r2=0.99, seconds="30m")
    >>> model = HedgeRegressor("stock", tolerance=0.05)
    >>> for stock, target in zip(day.instrument, day.target):
    ...     model.learn_one({"stock": stock}, target)
    >>> round(model.rho, 1), model.estimate.status
    (0.8, 'ok')
    >>> day = simulate("several", ratios=[0.8, 0.5], r2=0.999, seconds="10m")
    >>> model = HedgeRegressor(["stock", "oil"])
    >>> for stock, oil, target in zip(day.instrument, day.others["OTHER1"], day.target):
    ...     model.learn_one({"stock": stock, "oil": oil}, target)
    >>> {feature: round(ratio, 1) for feature, ratio in model.ratios.items()}
    {'stock': 0.8, 'oil': 0.5}
    """

    def __init__(
        self,
        instrument: Hashable | list[Hashable] = "instrument",
        time: Hashable = "time",
        delta: float | str | Mapping[Any, float | str] | None = None,
        **settings: Any,
    ) -> None:
        self.instrument, self.time, self.delta, self.settings = instrument, time, delta, settings
        # Only a list is several, since a tuple can be the name of one feature.
        features = instrument if isinstance(instrument, list) else [instrument]
        symbols = list(map(str, features)) if isinstance(instrument, list) else [_INSTRUMENT]
        self._instruments = dict(zip(symbols, features, strict=True))
        deltas, self._carriers = _deltas(delta, self._instruments)
        hedge = Hedge(_TARGET, symbols, delta=deltas, **settings)
        if _TARGET in [*symbols, *hedge.settings.get("candidates", ())]:
            raise ConfigError(f"{_TARGET!r} is the name of y here, so rename that feature")
        offered = [name for name in hedge.candidates if name not in features]
        self._prices = self._instruments | {name: name for name in offered}
        used = [time, *self._prices.values(), *set(self._carriers.values())]
        if len(set(used)) < len(used):
            raise ConfigError("instrument, time and delta must be different features")
        self.ratios: dict[Any, float] = {}
        self.alerts: collections.deque[Alert] = collections.deque(maxlen=_ALERTS_KEPT)
        self._monitor = Monitor(
            hedge.with_overrides({"candidates": offered} if hedge.candidates else {})
        )
        self.estimate: Estimate = self._monitor.estimate()
        self._rows = 0
        self._moment: Any = None
        self._unseen = list(self._prices.values())
        # The target's last price, and the instruments' at that time.
        self._anchor: tuple[float, dict[Any, float | None]] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, converting those of the first release, which had one instrument."""
        if "ratios" not in state:
            feature, rho, anchor = state["instrument"], state.pop("rho"), state["_anchor"]
            state["_instruments"] = state["_prices"] = {_INSTRUMENT: feature}
            state["_carriers"] = _deltas(state["delta"], state["_instruments"])[1]
            state["ratios"] = {} if rho is None else {feature: rho}
            state["_unseen"] = [] if state.pop("_has_instrument") else [feature]
            state["_anchor"] = anchor and (anchor[0], {feature: anchor[1]})
        self.__dict__.update(state)

    @property
    def rho(self) -> float | None:
        """The last ratio known of the first instrument."""
        return self.ratios.get(next(iter(self._instruments.values())))

    def learn_one(self, x: dict[Any, Any], y: Any) -> None:
        """Take one row of prices.

        Args:
            x: The features by name.
            y: The target's price.

        >>> model = HedgeRegressor("stock")
        >>> model.learn_one({"stock": 50.0}, 3.25)
        >>> model.estimate.target_price
        3.25
        """
        moment = self._moment if x.get(self.time) is None else x[self.time]
        self._apply(x, y, float(self._rows) if moment is None else moment)
        self._moment, self._rows = moment, self._rows + 1
        self.estimate = self._monitor.estimate()
        for symbol, ratio in self.estimate.ratios.items():
            if ratio is not None:
                self.ratios[self._instruments[symbol]] = ratio
        self._move_anchor(to_price(y))
        self._unseen = [feature for feature in self._unseen if feature not in x]
        if self._rows == _ROWS_BEFORE_WARNING and self._unseen:
            missing = self._unseen[0]
            key = "instrument" if missing in self._instruments.values() else "candidates"
            warnings.warn(
                f"none of the first {_ROWS_BEFORE_WARNING} rows had the feature {missing!r}: set "
                f"`{key}` to one of {listing(map(str, x))}",
                stacklevel=2,
            )

    def predict_one(self, x: dict[Any, Any]) -> float:
        """Predict the target's price, and learn nothing.

        Args:
            x: The features by name.

        Returns:
            The target's price that they imply; 0.0 before it has had one, as in river.

        >>> model = HedgeRegressor("stock")
        >>> model.learn_one({"stock": 50.0}, 3.25)
        >>> model.predict_one({"stock": 50.0})
        3.25
        """
        if self._anchor is None:
            return 0.0
        (prediction, then), latest = self._anchor, self._latest()
        for feature, ratio in self.ratios.items():
            offered, before = to_price(x.get(feature)), then[feature]
            now = offered if math.isfinite(offered) else latest[feature]
            if now is not None and before is not None:
                prediction += ratio * (now - before)
        return prediction

    @property
    def dropped(self) -> dict[str, dict[str, int]]:
        """How many prices were not used, by leg and then by reason."""
        return self._monitor.dropped()

    def _apply(self, x: dict[Any, Any], y: Any, moment: Any) -> None:
        messages: list[Message] = []
        prices = ((symbol, x.get(feature)) for symbol, feature in self._prices.items())
        for symbol, value in (_TARGET, y), *prices:
            if value is not None and not (isinstance(value, float) and math.isnan(value)):
                messages += self._monitor.tick(symbol, moment, value)
        for symbol, feature in self._carriers.items():
            if feature in x:
                messages += self._monitor.tick(symbol, moment, to_price(x[feature]))
        messages += self._monitor.flush()
        self.alerts.extend(message for message in messages if isinstance(message, Alert))

    def _latest(self) -> dict[Any, float | None]:
        """The instruments' last prices that the monitor's filters let through."""
        prices = self._monitor.prices()
        return {feature: prices[symbol] for symbol, feature in self._instruments.items()}

    def _move_anchor(self, offered: float) -> None:
        """Base later predictions on the latest prices that the monitor's filters accepted."""
        price = self.estimate.target_price
        if price is None:
            return
        if self._anchor is None or price == offered or price != self._anchor[0]:
            self._anchor = price, self._latest()


def _deltas(delta: Any, instruments: dict[str, Any]) -> tuple[Any, dict[str, str]]:
    """Return the `delta` setting for a Hedge, and the feature behind each symbol that it names."""
    if not isinstance(delta, Mapping):
        return ("delta", {"delta": delta}) if isinstance(delta, str) else (delta, {})
    symbols = {feature: symbol for symbol, feature in instruments.items()}
    if not delta.keys() <= symbols.keys():
        raise ConfigError(f"delta must name only the instruments, {listing(map(str, symbols))}")
    deltas = {symbols[feature]: value for feature, value in delta.items()}
    carried = {symbol: f"{symbol}.delta" for symbol in deltas if isinstance(deltas[symbol], str)}
    return deltas | carried, {carrier: deltas[symbol] for symbol, carrier in carried.items()}
