"""A store or pack, and the ways into it."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Callable, Literal, overload

from . import _native
from ._fasta import Fasta
from ._file import File
from ._search import Match, matches

if TYPE_CHECKING:
    from _typeshed import StrPath
    from typing_extensions import Self

URL = re.compile(r"[A-Za-z][A-Za-z0-9]*://")


class Collection:
    """The files of a pack, given by path or URL, or of a store's backing directory.

    `memory` bounds the caches, in bytes: 1 GiB by default, and at least 64 MiB.
    A pickle holds the location alone, and opens it again.
    """

    def __init__(self, location: StrPath, *, memory: int | None = None) -> None:
        location = os.fsdecode(location)
        require_natural(memory=memory)
        # A search or a pickle may open it again, from another working directory.
        if not URL.match(location) and not os.path.isabs(location):
            location = os.path.join(os.getcwd(), location)
        self._store: _native.Store | None = _native.Store(location, memory)
        self._location = location
        self._memory = memory

    def files(self, directory: StrPath = "") -> list[str]:
        """The path of each regular file, from the top. A directory's files go in order of name."""
        directory = os.fsdecode(directory)
        paths = []
        for name, is_directory in self._opened().entries(directory):
            path = os.path.join(directory, name)
            if is_directory:
                paths.extend(self.files(path))
            else:
                paths.append(path)
        return paths

    @overload
    def open(
        self, name: StrPath, mode: Literal["r", "rb"] = "rb", *, decompress: bool = False
    ) -> File: ...

    @overload
    def open(
        self,
        name: StrPath,
        mode: Literal["rt"],
        *,
        decompress: bool = False,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> io.TextIOWrapper: ...

    def open(
        self,
        name: StrPath,
        mode: str = "rb",
        *,
        decompress: bool = False,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> File | io.TextIOWrapper:
        """Opens a file as bytes, or with the mode "rt" as text, in UTF-8 by default.

        With `decompress` a gzip file reads as the text inside it, and any other file as it is.
        """
        if mode not in ("r", "rb", "rt"):
            raise ValueError(
                f"the mode must be 'rb' or 'rt', not {mode!r}: a collection only reads"
            )
        if mode != "rt" and (encoding, errors, newline) != (None, None, None):
            raise ValueError("encoding, errors and newline need the mode 'rt'")
        name = os.fsdecode(name)
        reader = self._opened().reader(name, decompress)
        file = File(reader, name, partial(self.open, name, decompress=decompress))
        if mode == "rt":
            return io.TextIOWrapper(file, encoding or "utf-8", errors, newline)
        return file

    def fasta(self, name: StrPath) -> Fasta:
        """Opens a FASTA file, which may be in gzip, to fetch regions by name. It needs no index."""
        name = os.fsdecode(name)
        return Fasta(self._opened().fasta(name), name, partial(self.fasta, name))

    def locate(
        self,
        patterns: str | Iterable[str] | Mapping[str, str],
        *,
        mismatches: int = 0,
        ignore_case: bool = False,
        degenerate: bool = False,
        only_positive_strand: bool = False,
        threads: int | None = None,
    ) -> Iterator[Match]:
        """Finds patterns in all files, on both strands, as `folcafs locate` does.

        `patterns` is one pattern, several, or a mapping from names to patterns. `mismatches` allows
        substitutions, and `degenerate` lets IUPAC codes match their bases. Matches come in the
        order of files, records and positions. Ctrl-C stops the search, as does dropping it.
        """
        require_natural(mismatches=mismatches, threads=threads)
        if isinstance(patterns, str):
            named = [(patterns, patterns)]
        elif isinstance(patterns, Mapping):
            named = list(patterns.items())
        else:
            named = [(pattern, pattern) for pattern in patterns]
        options: _native.Options = {
            "mismatches": mismatches,
            "ignore_case": ignore_case,
            "degenerate": degenerate,
            "only_positive_strand": only_positive_strand,
            "threads": threads,
            "memory": self._memory,
        }
        return matches(_native.Search(named, options), self._opened())

    def close(self) -> None:
        """Lets go of the collection. Files and searches that are open go on working."""
        self._store = None

    def _opened(self) -> _native.Store:
        store = self._store
        if store is None:
            raise ValueError("the collection is closed")
        return store

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Callable[[str], Collection], tuple[str]]:
        return partial(Collection, memory=self._memory), (self._location,)


def require_natural(**arguments: int | None) -> None:
    for name, value in arguments.items():
        if value is not None and value < 0:
            raise ValueError(f"{name} cannot be negative")
