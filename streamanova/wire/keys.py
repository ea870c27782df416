"""CURVE key files, in ZeroMQ's certificate format. No error here ever quotes a key."""

import logging
import os
import re
import struct
from collections.abc import Iterable
from pathlib import Path

import zmq
from zmq.utils import z85

from streamanova.model.errors import ConfigError

log = logging.getLogger(__name__)

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"
_MOST_BYTES = 65_536
_ENTRY = re.compile(rb"""^[ \t]*(public|secret)-key[ \t]*=[ \t]*["']?([^\s"']*)""", re.MULTILINE)


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Write `STEM.key` and `STEM.key_secret`, which only its owner can read. Never overwrites."""
    public, secret = zmq.curve_keypair()
    shared = b'curve\n    public-key = "%b"\n' % public
    private = shared + b'    secret-key = "%b"\n' % secret
    public_path, secret_path = Path(f"{stem}{PUBLIC_SUFFIX}"), Path(f"{stem}{SECRET_SUFFIX}")
    files = [
        (secret_path, 0o600, b"# A secret CURVE key. Give it to nobody.\n" + private),
        (public_path, 0o644, b"# A public CURVE key. Give it to the other end.\n" + shared),
    ]
    made: list[Path] = []
    try:
        public_path.parent.mkdir(parents=True, exist_ok=True)
        for path, mode, content in files:
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                made.append(path)
                file.write(content)
    except OSError as error:
        for path in made:
            path.unlink()
        if isinstance(error, FileExistsError):
            raise ConfigError(
                f"{error.filename} exists and is not overwritten: choose another name"
            ) from None
        raise ConfigError(f"cannot write {error.filename or stem}: {error.strerror}") from None
    return public_path, secret_path


def parse_keys(data: bytes) -> dict[str, bytes]:
    """The `public` and `secret` keys of a certificate. A key alone in a file is a public one."""
    keys = {kind.decode(): key for kind, key in _ENTRY.findall(data)} or {"public": data.strip()}
    for key in keys.values():
        try:
            valid = len(key) == 40 and len(z85.decode(key)) == 32
        except (KeyError, ValueError, struct.error):
            valid = False
        if not valid:
            raise ConfigError("it holds no valid CURVE key; `streamanova keys NAME` makes a pair")
    return keys


def public_key(path: str | Path) -> bytes:
    keys = _read(Path(path))
    return keys.get("public") or zmq.curve_public(keys["secret"])


def key_pair(path: str | Path) -> tuple[bytes, bytes]:
    """The public and the secret key from a secret file."""
    keys = _read(Path(path))
    if "secret" not in keys:
        raise ConfigError(f"key file {path} holds no secret key: give the {SECRET_SUFFIX} file")
    if os.name == "posix" and os.stat(path).st_mode & 0o004:
        log.warning("every user can read the secret key %s: run `chmod 600` on it", path)
    return zmq.curve_public(keys["secret"]), keys["secret"]


def allowed_keys(paths: Iterable[str | Path]) -> frozenset[bytes]:
    """The public keys in these files, and in the `*.key` files of these folders."""
    files: list[Path] = []
    for path in map(Path, paths):
        found = sorted(path.glob(f"*{PUBLIC_SUFFIX}")) if os.path.isdir(path) else [path]
        if not found:
            raise ConfigError(f"folder {path} has no *{PUBLIC_SUFFIX} file, so it allows nobody")
        files += found
    if not files:
        raise ConfigError("CURVE needs an allow-list: name the clients' public key files")
    return frozenset(map(public_key, files))


def _read(path: Path) -> dict[str, bytes]:
    try:
        with path.open("rb") as file:
            return parse_keys(file.read(_MOST_BYTES))
    except ConfigError as error:
        raise ConfigError(f"key file {path}: {error}") from None
    except (OSError, ValueError) as error:
        name = str(path)
        if len(name) == 40 and not name.endswith((PUBLIC_SUFFIX, SECRET_SUFFIX)):
            name = "(40 characters: give the path of a file, not the key itself)"
        reason = getattr(error, "strerror", None) or "not a path"
        raise ConfigError(f"cannot read key file {name}: {reason}") from None
