"""A whole configuration file."""

import dataclasses
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import charset_normalizer

from streamanova.config import options as o
from streamanova.config.accounts import Account, LedgerConfig
from streamanova.config.contracts import read_contracts, read_currencies
from streamanova.config.dashboard import DashboardConfig
from streamanova.config.false_alerts import read_false_alerts, tightened
from streamanova.config.feed import FeedConfig
from streamanova.config.hedge import Hedge
from streamanova.config.outputs import MetricsConfig, OutletConfig, PublishConfig
from streamanova.config.sessions import schedule_for
from streamanova.config.settings import Settings
from streamanova.model.errors import ConfigError

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class StorageConfig:
    checkpoint_every: float = o.option(
        60.0,
        o.duration(0.01, 86_400),
        "time between checkpoints, besides those at a start, reload, stop and full journal segment",
    )
    sync_every: float = o.option(1.0, o.duration(0.01, 3600), "time between journal syncs")
    keep: float = o.option(7 * 86_400.0, o.duration(1, 4e8), "age at which journal files go")
    max_size: int = o.option(10**10, o.size(10**6), "most bytes of journal")
    keep_alerts: float = o.option(
        400 * 86_400.0, o.duration(1, 4e9), "age at which files of the alert log go"
    )
    max_alerts_size: int = o.option(10**9, o.size(10**7), "most bytes of alert log")
    keep_sessions: float = o.option(
        400 * 86_400.0, o.duration(1, 4e9), "age at which files of the archive go"
    )
    max_sessions_size: int = o.option(
        10**10, o.size(10**6), "bytes of archive beyond which the oldest courses go"
    )


@dataclass(frozen=True, slots=True)
class Config:
    """`hedge` holds each hedge with `defaults` and `false_alerts` already applied."""

    state_dir: Path | None = o.option(
        None, o.path, "where the journal, checkpoints, alert log and archive go"
    )
    merge_delay: float = o.option(
        1.0, o.duration(0, 60), "most time that a tick waits for the other feeds"
    )
    history_points: int | None = o.option(
        None,
        o.whole(2, 10**6),
        "most estimates kept of each hedge's session (1,500; fewer in a big book)",
    )
    overload_after: float = o.option(
        10.0, o.duration(0.01, 86_400), "time behind the feed that raises the overload alert"
    )
    feed: tuple[FeedConfig, ...] = o.option((), o.tables(partial(o.build, FeedConfig), "feed"), "")
    publish: PublishConfig | None = o.option(None, o.table(PublishConfig, "publish"), "")
    storage: StorageConfig = o.option(StorageConfig, o.table(StorageConfig, "storage"), "")
    metrics: MetricsConfig | None = o.option(None, o.table(MetricsConfig, "metrics"), "")
    outlet: tuple[OutletConfig, ...] = o.option(
        (), o.tables(partial(o.build, OutletConfig), "outlet"), ""
    )
    dashboard: DashboardConfig | None = o.option(None, o.table(DashboardConfig, "dashboard"), "")
    defaults: Mapping[str, Any] = o.option(dict, lambda v: o.check(Settings, v, "[defaults]"), "")
    hedge: tuple[Hedge, ...] = o.option((), o.tables(Hedge.from_table, "hedge"), "")
    false_alerts: float | None = o.option(
        None, read_false_alerts, "most alerts a session that sound hedges may raise by chance"
    )
    account: tuple[Account, ...] = o.option((), o.tables(Account.from_table, "account"), "")
    contracts: Mapping[str, Mapping[str, Any]] = o.option(dict, read_contracts, "")
    currencies: Mapping[str, str | float] = o.option(dict, read_currencies, "")

    @property
    def ledger(self) -> LedgerConfig:
        return LedgerConfig.of(self.account, self.contracts, self.currencies, self.defaults)

    @property
    def symbols(self) -> list[str]:
        """Those that it names. A monitor listens to what its accounts hold as well."""
        ledger = self.ledger
        return list(dict.fromkeys([*ledger.symbols_of(self.hedge), *ledger.rate_symbols]))


def load_config(path: str | Path, *, service: bool = True) -> Config:
    """Read and check a file. Without `service`, only its hedges are required."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    with o.located(str(path)):
        return parse_config(data, Path(path).absolute().parent, service=service)


def parse_config(data: bytes, folder: Path = Path(), *, service: bool = True) -> Config:
    """Check TOML. Relative paths in it are taken from `folder`."""
    match = charset_normalizer.from_bytes(data, cp_isolation=["utf_8", "utf_16"]).best()
    if match is None:
        line = data.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise ConfigError(f"line {line} is not UTF-8: save the file as UTF-8")
    text = str(match)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"not valid TOML: {error}{_likely_cause(text, str(error))}") from None
    _refuse_misplaced(document)
    config = o.build(Config, document)
    hedges = tuple(hedge.with_defaults(config.defaults) for hedge in config.hedge)
    check_book(hedges)
    config.ledger.check(hedges)
    hedges = tightened(hedges, config.false_alerts)
    needed = {"[[feed]]": config.feed, "[publish]": config.publish} if service else {}
    has_ledger = config.account or (not service and (config.contracts or config.currencies))
    # A service may start empty and be given hedges later, but it has to say so: `hedge = []`.
    for name, present in (
        needed | {"[[hedge]]": hedges or has_ledger or (service and "hedge" in document)}
    ).items():
        if not present:
            raise ConfigError(f"there is no {name} table, and one is required")
    return _anchor(dataclasses.replace(config, hedge=hedges), folder)


def _likely_cause(text: str, error: str) -> str:
    """It does not quote the line, which may hold a secret."""
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1].rstrip("\r") if number else ""
    if "\r" in line:
        return "; its lines end in a bare carriage return: save it with ordinary line ends"
    for character in line.partition("#")[0]:
        if not character.isascii() and not character.isalnum():
            name = unicodedata.name(character, "special character").lower()
            return f"; that line has a {name}: use plain quotes, dashes and spaces"
    if re.match(r"\s*\w+\s*=\s*[^\s\"'\[{]", line):
        return '; text, hours and durations need quotes, as in "2m30s", and numbers take no commas'
    return "; a line must be a [table], a key = value or a # comment" if "=" not in line else ""


def _refuse_misplaced(document: dict[str, Any]) -> None:
    for key in document.keys() & Settings.__dataclass_fields__.keys():
        if key != "account" or isinstance(document[key], str):  # [[account]] has its place here
            shown = o.show(document[key])
            raise ConfigError(f"{key} = {shown} belongs in [defaults] or a [[hedge]]")
    top_level = {"state_dir", "merge_delay", "history_points", "overload_after", "false_alerts"}
    for name, value in document.items():
        for table in value if isinstance(value, list) else [value]:
            for key in top_level & table.keys() if isinstance(table, dict) else ():
                raise ConfigError(
                    f"{key} = {o.show(table[key])} is in [{name}]: move it above the first table"
                )


def check_book(hedges: tuple[Hedge, ...]) -> None:
    names: set[str] = set()
    for hedge in hedges:
        if hedge.name in names:
            raise ConfigError(f"two hedges have name = {hedge.name!r}; give each its own")
        names.add(hedge.name)
        schedule_for(hedge.resolve())
    _check_accounts(hedges)


def _check_accounts(hedges: tuple[Hedge, ...]) -> None:
    """Two hedges that shared one position would each count all of it, and both look hedged."""
    holders: dict[tuple[str, str], tuple[Hedge, frozenset[str]]] = {}
    rests: dict[str | None, Hedge] = {}
    for hedge in hedges:
        held = frozenset([*hedge.weights, *hedge.instruments] if hedge.account else ())
        if hedge.takes_rest:
            if (other := rests.setdefault(hedge.account, hedge)) is not hedge:
                raise ConfigError(
                    f"hedges {other.name!r} and {hedge.name!r} would both take all else that "
                    f"account {hedge.account!r} holds: keep one, with both their instruments"
                )
            held |= {hedge.target}
        for symbol in held:
            other, its = holders.setdefault((hedge.account or "", symbol), (hedge, held))
            if its is not held and its != held:
                raise ConfigError(
                    f"hedges {other.name!r} and {hedge.name!r} would both count all the {symbol!r} "
                    f"of account {hedge.account!r}: net them in one hedge, with a list of targets"
                )


def _anchor(value: T, folder: Path) -> T:
    """`value`, with every Path inside it taken from `folder`."""
    if isinstance(value, Path):
        return folder / value.expanduser()
    if isinstance(value, tuple):
        return tuple(_anchor(item, folder) for item in value)  # type: ignore[return-value]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = dataclasses.fields(value)
        anchored = {field.name: _anchor(getattr(value, field.name), folder) for field in fields}
        return dataclasses.replace(value, **anchored)
    return value
