"""A live monitor of hedging error."""

import importlib
from typing import TYPE_CHECKING, Any

from streamanova.moved import MOVED, forward_old_paths

if TYPE_CHECKING:
    from streamanova.analysis.arrays import analyze
    from streamanova.analysis.regressor import HedgeRegressor
    from streamanova.analysis.result import Result
    from streamanova.analysis.sessions import read_sessions
    from streamanova.book_analysis import analyze_book
    from streamanova.config.accounts import Account
    from streamanova.config.hedge import Hedge
    from streamanova.engine.monitor import Monitor
    from streamanova.feeds.publishing import Publisher
    from streamanova.model.errors import ConfigError, InputError, StorageError, StreamanovaError
    from streamanova.model.messages import Alert, Estimate, Heartbeat, Statement
    from streamanova.model.ticks import Ticks
    from streamanova.simulator import simulate
    from streamanova.wire.subscriber import Subscriber

__version__ = "0.3.0"
__all__ = [
    "Account",
    "Alert",
    "ConfigError",
    "Estimate",
    "Heartbeat",
    "Hedge",
    "HedgeRegressor",
    "InputError",
    "Monitor",
    "Publisher",
    "Result",
    "Statement",
    "StorageError",
    "StreamanovaError",
    "Subscriber",
    "Ticks",
    "analyze",
    "analyze_book",
    "read_sessions",
    "simulate",
]

# Each is imported on first use, so that the command line starts at once.
_MODULES = {
    "analysis.arrays": ["analyze"],
    "book_analysis": ["analyze_book"],
    "config.accounts": ["Account"],
    "config.hedge": ["Hedge"],
    "engine.monitor": ["Monitor"],
    "model.errors": ["ConfigError", "InputError", "StorageError", "StreamanovaError"],
    "model.messages": ["Alert", "Estimate", "Heartbeat", "Statement"],
    "analysis.regressor": ["HedgeRegressor"],
    "analysis.result": ["Result"],
    "feeds.publishing": ["Publisher"],
    "analysis.sessions": ["read_sessions"],
    "simulator": ["simulate"],
    "model.ticks": ["Ticks"],
    "wire.subscriber": ["Subscriber"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    if name in MOVED:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


forward_old_paths()
