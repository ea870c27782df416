"""The start of a file of records: a line of text, a uint32 version, and a checksum of both."""

import struct
from typing import Any, NamedTuple

from zlib_ng.zlib_ng import crc32

from streamanova.storage import disk

MARK = b"\xf5REC"  # begins each record, and lets a reader find the next after damage
_NUMBER = struct.Struct("<I")
_NO_RELEASE = 2**16  # a version from here on is noise


class FileKind(NamedTuple):
    magic: bytes
    version: int

    def header(self, version: int | None = None) -> bytes:
        head = self.magic + _NUMBER.pack(self.version if version is None else version)
        return head + _NUMBER.pack(crc32(head))

    def first_record(self, data: Any) -> int:
        """Where it starts. The first version of the journal had no checksum in its header."""
        end = len(self.magic) + _NUMBER.size
        return end if data[end : end + len(MARK)] == MARK else end + _NUMBER.size

    def check(self, data: Any, place: Any) -> bool:
        """False if the header is damaged. Raises NewerFormatError if a later release wrote it."""
        start, end = len(self.magic), len(self.magic) + _NUMBER.size
        if len(data) < end or data[:start] != self.magic:
            return False
        found, rest = _NUMBER.unpack_from(data, start)[0], data[end : end + _NUMBER.size]
        sums = {self.header(version)[end:]: version for version in range(1, self.version + 1)}
        written = 1 if rest == MARK else sums.get(bytes(rest))
        if found >= _NO_RELEASE or (written and (found ^ written).bit_count() == 1):
            return False
        disk.check_version(place, found, self.version)
        return True
