import logging
import os

import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")
if os.environ.get("NUMBA_DISABLE_JIT") == "1":  # shrinking a failure would take many minutes
    settings.register_profile("as Python", settings(), phases=[Phase.generate])
    settings.load_profile("as Python")

# A script for the Python that has cryptofeed, which ours need not.
collect_ignore = ["feeds/cryptofeed_publisher.py"]


@pytest.fixture(autouse=True)
def _default_log_levels():
    """A command that runs in this process sets them, and would change what later tests capture."""
    for name in "streamanova", "streamanova.fills":
        logging.getLogger(name).setLevel(logging.NOTSET)
