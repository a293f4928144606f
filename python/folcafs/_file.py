"""One file of a collection, as Python's `io` wants it."""

from __future__ import annotations

import errno
import io
import operator
import os
from typing import TYPE_CHECKING, Callable

from . import _native

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

# The most that one call of the library reads. Signals are handled between two.
LONGEST_READ = 1 << 20


class File(io.BufferedReader):
    """A binary, seekable file from `Collection.open`. A pickle keeps its position."""

    def __init__(self, reader: _native.Reader, name: str, reopen: Callable[[], File]) -> None:
        super().__init__(RawFile(reader, name))
        self._reopen = reopen

    def __reduce_ex__(self, protocol: object) -> tuple[Callable[[], File], tuple[()], tuple[int]]:
        return self._reopen, (), (self.tell(),)

    def __setstate__(self, state: tuple[int]) -> None:
        self.seek(state[0])


class RawFile(io.RawIOBase):
    mode = "rb"

    def __init__(self, reader: _native.Reader, name: str) -> None:
        self.name = name
        self._reader: _native.Reader | None = reader
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._opened().size}
        if whence not in origins:
            raise ValueError(f"whence must be 0, 1 or 2, not {whence}")
        position = origins[whence] + operator.index(offset)
        if position < 0:
            raise OSError(errno.EINVAL, "cannot seek before the start", self.name)
        self._position = position
        return position

    def readinto(self, buffer: WriteableBuffer) -> int:
        view = memoryview(buffer).cast("B")
        data = self._opened().read(self._position, min(len(view), LONGEST_READ))
        view[: len(data)] = data
        self._position += len(data)
        return len(data)

    def readall(self) -> bytes:
        # The inherited one asks for 8 KiB at a time.
        reader = self._opened()
        text = io.BytesIO()
        while data := reader.read(self._position + text.tell(), LONGEST_READ):
            text.write(data)
        self._position += text.tell()
        return text.getvalue()

    def close(self) -> None:
        self._reader = None
        super().close()

    def _opened(self) -> _native.Reader:
        reader = self._reader
        if reader is None:
            raise ValueError(f"{self.name}: the file is closed")
        return reader
