"""Ticks over ZeroMQ: receiving, decoding, merging, replaying and recognising feeds."""
