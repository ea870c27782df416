"""Dask runs this in each worker of a local cluster, as the worker starts."""

import os
from typing import Any


def dask_setup(worker: Any) -> None:
    """Leave the terminal's signals to the process that started us, which stops us in order."""
    if hasattr(os, "setsid"):
        os.setsid()
