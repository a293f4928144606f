"""The notation of format.md."""

import xxhash
import zstandard

KIB = 1 << 10
MIB = 1 << 20
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class FormatError(Exception):
    """The bytes are not what the pages say."""


def require(condition: bool, claim: str) -> None:
    if not condition:
        raise FormatError(f"expected that {claim}")


def checksum(data: bytes) -> int:
    return xxhash.xxh3_64_intdigest(data) & 0xFFFF_FFFF


def unless_compressed(stored: bytes, length: int) -> bytes:
    """The `length` bytes that are stored as they are, or else as a zstd frame."""
    if len(stored) == length:
        return stored
    plain = zstandard.ZstdDecompressor().decompressobj().decompress(ZSTD_MAGIC + stored)
    require(len(plain) == length, "a zstd frame has its length")
    return plain


def ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


class Cursor:
    """Reads one field after another."""

    def __init__(self, data: bytes, position: int = 0) -> None:
        self.data = data
        self.position = position

    def has_more(self) -> bool:
        return self.position < len(self.data)

    def take(self, count: int) -> bytes:
        start = self.position
        self.position += count
        require(self.position <= len(self.data), "a field ends within its data")
        return self.data[start : self.position]

    def rest(self) -> bytes:
        return self.take(len(self.data) - self.position)

    def integer(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def u8(self) -> int:
        return self.integer(1)

    def u32(self) -> int:
        return self.integer(4)

    def u64(self) -> int:
        return self.integer(8)

    def num(self) -> int:
        value = 0
        for index in range(9):
            byte = self.u8()
            value |= (byte & 0x7F) << (7 * index)
            if byte < 0x80:
                return value
        raise FormatError("a num has over nine bytes")

    def section(self) -> bytes:
        return self.take(self.num())
