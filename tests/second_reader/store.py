"""The backing directory of format.md, and the text of its files."""

from collections.abc import Iterator
from pathlib import Path

import xxhash

from . import span
from .container import Record, read_commit, read_index, read_record
from .notation import Cursor, FormatError, require
from .recipe import Kind, Source

APPENDED = 8
NESTED_SEGMENT = 1 << 43


class OtherRecordError(Exception):
    """A gzip record or one of the paper's methods, which other pages specify."""


class Store:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.decoded: dict[tuple[Path, int], span.Decoded] = {}

    def files(self) -> dict[str, Path]:
        """The container of each regular file, by its path in the mount."""
        return dict(walk(self.root, ""))

    def read(self, container: Path) -> bytes:
        data = container.read_bytes()
        commit = read_commit(data)
        segment_size, entries = read_index(data, commit)
        text = bytearray(commit.text_length)
        for entry in entries:
            record = read_record(data, entry.offset)
            require(record.segment == entry.segment, "a record has its segment's number")
            require(record.checksum == entry.checksum, "a record has its entry's checksum")
            if record.head[0] == APPENDED:
                part = self.appended_text(container, record)
            else:
                part = self.span_record(container, entry.offset).text
            length = segment_size if entry.limit is None else entry.limit
            require(len(part) >= length, "a record has as much text as its entry says")
            start = entry.segment * segment_size
            require(start + length <= len(text), "a record ends within the text")
            text[start : start + length] = part[:length]
        return bytes(text)

    def appended_text(self, container: Path, record: Record) -> bytes:
        data = container.read_bytes()
        head = Cursor(record.head, 1)
        text_length = head.num()
        head.u32()  # the sum of the body, for writers
        text = b""
        offset = record.body_offset
        while head.has_more():
            length = head.num()
            nested = read_record(data, offset)
            require(nested.segment == NESTED_SEGMENT, "a nested record is marked so")
            require(nested.checksum == head.u32(), "a nested record has its checksum")
            text += self.span_record(container, offset).text
            offset += length
        require(len(text) == text_length, "an appended record has its length")
        return text

    def span_record(self, container: Path, offset: int) -> span.Decoded:
        def source_stream(source: Source, kind: Kind) -> bytes:
            file = container if source.file is None else self.numbered(source.file)
            return self.span_record(file, source.offset).streams[kind]

        if (container, offset) not in self.decoded:
            data = container.read_bytes()
            record = read_record(data, offset)
            if not span.is_span(record.head):
                raise OtherRecordError(record.head[0])
            body = Cursor(data, record.body_offset)
            self.decoded[container, offset] = span.decode(record.head, body, source_stream)
        return self.decoded[container, offset]

    def numbered(self, number: int) -> Path:
        for folder in ("sources", "offers"):
            path = self.root / ".folcafs" / folder / str(number)
            if path.exists():
                return path
        raise FormatError(f"no file has the number {number}")


def walk(directory: Path, prefix: str) -> Iterator[tuple[str, Path]]:
    for entry in directory.iterdir():
        if entry.is_symlink() or entry.name == ".folcafs" or entry.name.endswith(".folca-name"):
            continue
        path = prefix + name_in_mount(entry)
        if entry.is_dir():
            yield from walk(entry, path + "/")
        elif entry.is_file():
            yield path, entry


def name_in_mount(entry: Path) -> str:
    if entry.suffix != ".folca-long":
        return entry.name.removesuffix(".folca-dir" if entry.is_dir() else ".folca")
    name = entry.with_suffix(".folca-name").read_bytes()
    require(xxhash.xxh3_128_hexdigest(name) == entry.stem, "a long name has its hash")
    return name.decode()
