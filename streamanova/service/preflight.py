"""What can be checked of a configuration's surroundings without opening a socket."""

import os

from streamanova.config.service import Config
from streamanova.model.errors import ConfigError
from streamanova.outlets import check_outlets
from streamanova.wire import curve, keys


def check_surroundings(config: Config) -> None:
    """Raise ConfigError for a key file, a secret or a state directory that will not do."""
    check_outlets(config.outlet)
    _check_addresses(config)
    for end in (*config.feed, config.publish):
        if end and end.secret_key:
            keys.key_pair(end.secret_key)
        if end and end.allow:
            keys.allowed_keys(end.allow)
    for feed in config.feed:
        if feed.server_key:
            keys.public_key(feed.server_key)
    if config.dashboard:
        from streamanova.views.web.guard import read_token

        read_token(config.dashboard)
        if config.publish and config.publish.secret_key and not config.dashboard.secret_key:
            raise ConfigError(
                "[publish] uses CURVE, so [dashboard] needs server_key and secret_key"
            )
    if folder := config.state_dir:
        existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))
        if not (existing.is_dir() and os.access(existing, os.W_OK)):
            raise ConfigError(f"state_dir = {str(folder)!r}: {existing} is not a writable folder")


def _check_addresses(config: Config) -> None:
    ends: list[tuple[str, str | None]] = [("[[feed]]", feed.bind) for feed in config.feed]
    ends += {("[[feed]]", feed.connect) for feed in config.feed}
    if config.publish:
        ends += ("[publish] bind", config.publish.bind), ("snapshot", config.publish.snapshot)
    users: dict[str, str] = {}
    for user, address in ends:
        if address in users:
            raise ConfigError(f"{users[address]} and {user} both use {address}; give each its own")
        if address and not address.endswith((":0", "*")):
            users[address] = user


def warn_of_exposure(config: Config) -> None:
    """Give the warnings that the service would give as it binds."""
    for feed in config.feed:
        if feed.bind and not feed.secret_key:
            curve.warn_if_exposed(feed.bind, "[[feed]]")
    if config.publish and not config.publish.secret_key:
        for address in filter(None, [config.publish.bind, config.publish.snapshot]):
            curve.warn_if_exposed(address, "[publish]")
    if config.metrics:
        curve.warn_if_exposed(config.metrics.bind[0], "[metrics]", "put a firewall before it")
