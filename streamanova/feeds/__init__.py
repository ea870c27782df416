"""Ticks over ZeroMQ: receiving, decoding, merging, replaying and recognising feeds."""

from streamanova.feeds.formats.packed import pack_ticks

__all__ = ["pack_ticks"]
