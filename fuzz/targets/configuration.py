"""Configuration files, with their durations, hours, sizes and addresses."""

import contextlib

from streamanova.config.service import parse_config
from streamanova.model.errors import StreamanovaError

SEEDS = [
    b"""state_dir = "state"
[[feed]]
connect = "tcp://127.0.0.1:7001"
topic = "{symbol}|"
fields = { price = "data.0.p" }
[publish]
bind = 7002
[storage]
max_size = "2GB"
[metrics]
bind = "[::1]:9464"
[[outlet]]
kind = "webhook"
url_env = "HOOK"
[dashboard]
hosts = "desk.example"
[defaults]
window = "2m30s"
session = "18:00-17:00"
days = "mon-fri"
timezone = "America/Chicago"
severity = { jump = "info" }
[[hedge]]
target = { A = 1, B = -0.5 }
instrument = "C"
delta = "D"
negative = ["B"]
quantity = -3
budget = 1e4
"""
]


def one_input(data: bytes) -> None:
    with contextlib.suppress(StreamanovaError):
        parse_config(data)
