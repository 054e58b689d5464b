"""The zip container of an npz, at the level of its records (PKWARE's APPNOTE, section 4.3).

`zipfile` spends longer on a small message than a query takes, and can neither align nor map a
member. The reader trusts nothing: every offset and size is held to the bytes that are there.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

ALIGNMENT = 64
CHUNK_BYTES = 1 << 20
MAX_MEMBERS = 4096

_LOCAL = struct.Struct("<4s5H3I2H")
_CENTRAL = struct.Struct("<4s6H3I5H2I")
_END = struct.Struct("<4s4H2IH")
_END64 = struct.Struct("<4sQ2H2I4Q")
_LOCATOR = struct.Struct("<4sIQI")
_EXTRA = struct.Struct("<2H")
_QUAD = struct.Struct("<Q")
_ZIP64_ID, _PADDING_ID = 0x0001, 0xD935
_IN_ZIP64 = 0xFFFFFFFF  # Stands for a number that is given in the zip64 field.
_VERSION, _UTF8, _ENCRYPTED = 45, 0x0800, 0x0001
_STORED, _DEFLATED = 0, 8
_DATE = 0x21  # 1 January 1980, so that equal arrays give equal files.


class BadZipError(ValueError):
    """The message completes "The npz cannot be read: ..."."""


class Member(NamedTuple):
    name: str
    packed: memoryview
    deflated: bool
    size: int
    crc: int


def local_header(name: bytes, size: int, crc: int, offset: int) -> bytes:
    """Return the record to write at `offset`, padded so that the member's data is aligned."""
    padding = -(offset + _LOCAL.size + len(name) + 24) % ALIGNMENT
    fixed = (_VERSION, _UTF8, _STORED, 0, _DATE, crc, _IN_ZIP64, _IN_ZIP64, len(name))
    extra = struct.pack("<2H2Q2H", _ZIP64_ID, 16, size, size, _PADDING_ID, padding)
    return _LOCAL.pack(b"PK\3\4", *fixed, 24 + padding) + name + extra + bytes(padding)


def directory_entry(name: bytes, size: int, crc: int, offset: int) -> bytes:
    fixed = (_VERSION, _VERSION, _UTF8, _STORED, 0, _DATE, crc, _IN_ZIP64, _IN_ZIP64, len(name))
    extra = struct.pack("<2H3Q", _ZIP64_ID, 24, size, size, offset)
    return _CENTRAL.pack(b"PK\1\2", *fixed, 28, 0, 0, 0, 0, _IN_ZIP64) + name + extra


def directory(entries: list[bytes], offset: int) -> bytes:
    """Return all that follows the last member, which ends at `offset`."""
    listing, count = b"".join(entries), len(entries)
    size = len(listing)
    return (
        listing
        + _END64.pack(b"PK\6\6", 44, _VERSION, _VERSION, 0, 0, count, count, size, offset)
        + _LOCATOR.pack(b"PK\6\7", 0, offset + size, 1)
        + _END.pack(b"PK\5\6", 0, 0, count, count, size, min(offset, _IN_ZIP64), 0)
    )


def members(view: memoryview) -> list[Member]:
    """List the members, with no copy of their data."""
    count, position, end = _find_directory(view)
    if count > MAX_MEMBERS:
        raise BadZipError(f"it has {count} members, and at most {MAX_MEMBERS} are read")
    found = []
    for _ in range(count):
        member, position = _member(view, position)
        found.append(member)
    if position != end:
        raise BadZipError("its directory does not hold the members that it declares")
    if sum(len(member.packed) for member in found) > len(view):
        raise BadZipError("its members overlap")
    return found


def inflate(member: Member) -> memoryview:
    """Return a member's bytes; memory grows with the real data, up to its declared size."""
    inflater, data = zlib.decompressobj(-zlib.MAX_WBITS), bytearray()
    step = CHUNK_BYTES // 64  # Deflate expands by up to 1,032 times.
    try:
        for start in range(0, len(member.packed), step):
            data += inflater.decompress(member.packed[start : start + step])
            if len(data) > member.size or inflater.eof:
                break
    except zlib.error:
        raise BadZipError(f"the compressed data of {member.name} is damaged") from None
    if len(data) != member.size:
        raise BadZipError(f"{member.name} does not unpack to its declared {member.size} bytes")
    return memoryview(data).toreadonly()


def slices(view: memoryview) -> Iterator[memoryview]:
    return (view[start : start + CHUNK_BYTES] for start in range(0, len(view), CHUNK_BYTES))


def _record(layout: struct.Struct, signature: bytes, view: memoryview, at: int) -> tuple[Any, ...]:
    if not 0 <= at <= len(view) - layout.size or view[at : at + 4] != signature:
        raise BadZipError("it is cut short or damaged")
    return layout.unpack_from(view, at)


def _find_directory(view: memoryview) -> tuple[int, int, int]:
    """Return the number of members, and where their directory starts and ends."""
    at = len(view) - _END.size
    if bytes(view[at : at + 4]) != b"PK\5\6":  # A comment of up to 64 kB may follow it.
        first = max(0, at - 0xFFFF)
        found = bytes(view[first:]).rfind(b"PK\5\6")
        if found < 0:
            raise BadZipError("it is not a zip file, or it is cut short")
        at = first + found
    count, size, start = _record(_END, b"PK\5\6", view, at)[4:7]
    at -= _LOCATOR.size
    if at >= 0 and bytes(view[at : at + 4]) == b"PK\6\7":
        count, size, start = _record(_END64, b"PK\6\6", view, _LOCATOR.unpack_from(view, at)[2])[7:]
    return count, start, start + size


def _member(view: memoryview, at: int) -> tuple[Member, int]:
    """Return the member of the directory entry here, and where the next entry starts."""
    entry = _record(_CENTRAL, b"PK\1\2", view, at)
    flags, method, _, _, crc, packed_size, size, name_size, extra_size, comment_size = entry[3:13]
    at += _CENTRAL.size
    raw_name = bytes(view[at : at + name_size])
    name = raw_name.decode(errors="replace")
    at += name_size
    size, packed_size, offset = _widen(view[at : at + extra_size], [size, packed_size, entry[16]])
    if flags & _ENCRYPTED or method not in (_STORED, _DEFLATED):
        raise BadZipError(f"{name} is encrypted, or compressed by another method than deflate")
    local_name_size, local_extra_size = _record(_LOCAL, b"PK\3\4", view, offset)[9:]
    offset += _LOCAL.size
    start = offset + local_name_size + local_extra_size
    if view[offset : offset + local_name_size] != raw_name:
        raise BadZipError(f"its directory is damaged at {name}")
    if start + packed_size > len(view) or (method == _STORED and size != packed_size):
        raise BadZipError(f"{name} does not hold its declared {size} bytes")
    member = Member(name, view[start : start + packed_size], method == _DEFLATED, size, crc)
    return member, at + extra_size + comment_size


def _widen(extra: memoryview, numbers: list[int]) -> list[int]:
    """Replace the numbers that stand for 64-bit ones by those of the zip64 field."""
    wide = [index for index, number in enumerate(numbers) if number == _IN_ZIP64]
    if not wide:
        return numbers
    at = 0
    for _ in range(16):  # Writers add a few fields; thousands would only waste our time.
        if at + _EXTRA.size + _QUAD.size * len(wide) > len(extra):
            break
        kind, size = _EXTRA.unpack_from(extra, at)
        at += _EXTRA.size
        if kind == _ZIP64_ID:
            for place, index in enumerate(wide):
                numbers[index] = _QUAD.unpack_from(extra, at + _QUAD.size * place)[0]
            return numbers
        at += size
    raise BadZipError("a zip64 size is missing")
