"""The container of format.md: the header, the index and the frame of a record."""

from collections.abc import Iterator
from dataclasses import dataclass

from .notation import MIB, Cursor, checksum, require

MAGIC = b"\x89FOLCA"
HEADER_SIZE = 96
NEWEST_VERSION = 3

ADJACENT = 2
SHORT = 4
LOST = 8


@dataclass
class Commit:
    text_length: int
    root_offset: int
    root_length: int
    root_sum: int


@dataclass
class Entry:
    segment: int
    offset: int
    length: int
    checksum: int
    # How many bytes of the record's text count, or None for a whole segment.
    limit: int | None


@dataclass
class Record:
    segment: int
    head: bytes
    checksum: int
    body_offset: int


def read_commit(data: bytes) -> Commit:
    """Reads the first copy only, since the second is there for damage."""
    header = Cursor(data)
    require(header.take(6) == MAGIC, "a container starts with the magic number")
    version = header.u8()
    require(1 <= version <= NEWEST_VERSION, "the version is known")
    require(header.u8() == 0, "no feature is required")
    header.u64()  # the id
    text_length = header.u64()
    if version == 1:
        root_offset = header.u64()
        root_length = header.u32()
    else:
        root_offset = header.integer(6)
        root_length = header.integer(2)
        header.u64()  # the mtime
    root_sum = header.u32()
    header.u32()  # the number as a source
    covered = data[: header.position]
    require(header.u32() == checksum(covered), "the header has its sum")
    return Commit(text_length, root_offset, root_length, root_sum)


def read_index(data: bytes, commit: Commit) -> tuple[int, list[Entry]]:
    """The segment size, and the entries of height 0."""
    if commit.root_length == 0:
        return MIB, []
    root = checked_extent(data, commit.root_offset, commit.root_length, commit.root_sum)
    root.num()  # the used part
    if root.num() > 0:  # the retired bytes
        root.num()
    for _ in range(root.num()):  # the free extents
        root.num()
        root.num()
    segment_size = root.num() or MIB
    return segment_size, list(read_node(data, root))


def read_node(data: bytes, node: Cursor) -> Iterator[Entry]:
    height = node.u8()
    first = node.num()
    last_end = HEADER_SIZE
    while node.has_more():
        segment = first + node.u8() * 128**height
        flags = node.u8()
        offset = last_end if flags & ADJACENT else node.num()
        length = node.num()
        expected_sum = node.u32()
        limit = node.num() if flags & SHORT else None
        require(not flags & LOST, "no block is lost")
        last_end = offset + length
        if height > 0:
            yield from read_node(data, checked_extent(data, offset, length, expected_sum))
        elif length > 0:
            yield Entry(segment, offset, length, expected_sum, limit)


def checked_extent(data: bytes, offset: int, length: int, expected_sum: int) -> Cursor:
    extent = Cursor(data, offset).take(length)
    require(checksum(extent) == expected_sum, "a part of the index has its sum")
    return Cursor(extent)


def read_record(data: bytes, offset: int) -> Record:
    record = Cursor(data, offset)
    segment = record.num()
    head = record.section()
    head_sum = checksum(data[offset : record.position])
    require(record.u32() == head_sum, "a record's head has its sum")
    return Record(segment, head, head_sum, record.position)
