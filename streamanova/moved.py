"""Import paths of earlier releases, which programs and pickles may still use."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    **{name: f"model.{name}" for name in ("errors", "messages", "text", "ticks", "times")},
    **{name: f"analysis.{name}" for name in ("export", "frames", "regressor", "result")},
    **{name: f"views.{name}" for name in ("terminal", "web")},
    "offline": "analysis",
    "simulator.desk": "simulator.day",
}


def _new_path(old: str) -> str | None:
    for before, after in MOVED.items():
        if f"{old}.".startswith(f"{__package__}.{before}."):
            return old.replace(f".{before}", f".{after}", 1)
    return None


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _new_path(name) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(_new_path(module.__name__)))


def forward_old_paths() -> None:
    sys.meta_path.insert(0, _Forwarder())
