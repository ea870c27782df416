"""The `[[feed]]` table."""

from dataclasses import dataclass

from streamanova.config import options as o


@dataclass(frozen=True, slots=True)
class FeedConfig:
    connect: str | None = o.option(None, o.zmq_address, "the publisher's address")
    bind: str | None = o.option(None, o.zmq_address, "our address, if the publisher connects")
    format: str = o.option("json", o.choice("json"), "how a message is laid out")
