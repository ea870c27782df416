"""A live monitor of hedging error."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamanova.analysis import analyze
    from streamanova.config.hedge import Hedge
    from streamanova.engine.monitor import Monitor
    from streamanova.errors import ConfigError, InputError, StorageError, StreamanovaError
    from streamanova.messages import Alert, Estimate, Heartbeat
    from streamanova.regressor import HedgeRegressor
    from streamanova.result import Result
    from streamanova.simulator import simulate
    from streamanova.ticks import Ticks
    from streamanova.wire.subscriber import Subscriber

__version__ = "0.1.0"
__all__ = [
    "Alert",
    "ConfigError",
    "Estimate",
    "Heartbeat",
    "Hedge",
    "HedgeRegressor",
    "InputError",
    "Monitor",
    "Result",
    "StorageError",
    "StreamanovaError",
    "Subscriber",
    "Ticks",
    "analyze",
    "simulate",
]

# Each is imported on first use, so that the command line starts at once.
_MODULES = {
    "analysis": ["analyze"],
    "config.hedge": ["Hedge"],
    "engine.monitor": ["Monitor"],
    "errors": ["ConfigError", "InputError", "StorageError", "StreamanovaError"],
    "messages": ["Alert", "Estimate", "Heartbeat"],
    "regressor": ["HedgeRegressor"],
    "result": ["Result"],
    "simulator": ["simulate"],
    "ticks": ["Ticks"],
    "wire.subscriber": ["Subscriber"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
