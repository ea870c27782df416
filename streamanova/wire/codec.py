"""Messages as flat JSON: the message's own keys, after `schema` and, on the wire, `run`, `seq`."""

import msgspec

from streamanova.model.errors import InputError
from streamanova.model.messages import Alert, Estimate, Heartbeat, Snapshot, Statement
from streamanova.model.text import to_builtin, without_surrogates

SCHEMA = 1  # rises only when a key changes its meaning or goes away
TYPES = ("estimate", "alert", "heartbeat", "snapshot", "statement")
HEARTBEAT_TOPIC = "heartbeat|"

Published = Estimate | Alert | Heartbeat
Encodable = Published | Snapshot | Statement


class Envelope(msgspec.Struct, frozen=True, gc=False):
    """The keys that every message has, whatever its type."""

    type: str
    schema: int = SCHEMA
    run: str = ""
    seq: int = 0
    sent: int = 0  # in a heartbeat: the run's messages so far, on all topics


_encoder = msgspec.json.Encoder(enc_hook=to_builtin)
_envelopes = msgspec.json.Decoder(Envelope)
_messages = msgspec.json.Decoder(Encodable)
_UNREADABLE = (msgspec.MsgspecError, UnicodeDecodeError, RecursionError)


def topic(message: Published) -> str:
    """Return the first frame. It ends with `|` because subscriptions match by prefix."""
    if isinstance(message, Heartbeat):
        return HEARTBEAT_TOPIC
    return f"{message.type}|{message.hedge}|"


def body(message: Encodable) -> bytes:
    """Return the message's JSON without its opening brace, to follow the envelope's keys."""
    try:
        return _encoder.encode(message)[1:]
    except UnicodeEncodeError:
        whole = without_surrogates(msgspec.to_builtins(message, enc_hook=to_builtin))
        return _encoder.encode(whole)[1:]


def estimate_in(data: bytes) -> Estimate:
    """Decode what `body` returned for an estimate."""
    return msgspec.json.decode(b"{" + data, type=Estimate)


def template(run: str) -> bytes:
    """Return a format string that `% (seq, body)` turns into a whole message."""
    return b'{"schema":%d,"run":%b,"seq":%%d,%%b' % (
        SCHEMA,
        _encoder.encode(run).replace(b"%", b"%%"),
    )


def encode(message: Encodable, run: str = "", seq: int = 0) -> bytes:
    """One line of JSON, without its newline. NaN and infinity become null."""
    if not run:
        return b'{"schema":%d,%b' % (SCHEMA, body(message))
    return template(run) % (seq, body(message))


def decode(data: bytes | str) -> Encodable:
    """The message in `data`. Unknown keys are ignored; anything else wrong is an InputError."""
    envelope, message = unwrap(data)
    if message is None:
        raise InputError(f"unknown type of message: {envelope.type[:40]!r}")
    return message


def unwrap(data: bytes | str) -> tuple[Envelope, Encodable | None]:
    """The envelope and the message, which is None if its type is from a later release."""
    try:
        envelope = _envelopes.decode(data)
        if envelope.schema != SCHEMA:
            raise InputError(
                f"the message has schema {envelope.schema} and this release reads schema "
                f"{SCHEMA}: use the same release of streamanova at both ends"
            )
        return envelope, _messages.decode(data) if envelope.type in TYPES else None
    except _UNREADABLE as error:
        raise InputError(f"not a streamanova message: {error}") from None
