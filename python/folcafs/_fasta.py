"""Regions of a FASTA file by name."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Callable

from . import _native

if TYPE_CHECKING:
    from typing_extensions import Self

# No sequence is longer.
FARTHEST = 2**63


class Fasta:
    """A FASTA file from `Collection.fasta`, to be used as `pysam.FastaFile` is."""

    def __init__(self, fasta: _native.Fasta, filename: str, reopen: Callable[[], Fasta]) -> None:
        self._fasta: _native.Fasta | None = fasta
        self._reopen = reopen
        self.filename = filename

    @cached_property
    def references(self) -> list[str]:
        """The names of the sequences, in the order of the file."""
        return self._opened().names()

    @cached_property
    def lengths(self) -> list[int]:
        """The lengths of the sequences, in the same order."""
        return self._opened().lengths()

    @property
    def nreferences(self) -> int:
        """The number of sequences."""
        return len(self._opened())

    def get_reference_length(self, reference: str) -> int:
        """The length of one sequence. Raises `KeyError` if there is none of that name."""
        return self._opened().length(reference)

    def fetch(
        self,
        reference: str | None = None,
        start: int | None = None,
        end: int | None = None,
        region: str | None = None,
    ) -> str:
        """The letters from `start` up to `end`, counted from 0 and cut off at the sequence's end.

        A `region` such as "chr1:101-200" stands for all three, and counts from 1 as samtools does.
        Raises `KeyError` for a missing name, and `ValueError` for a range that makes no sense.
        """
        fasta = self._opened()
        if region is not None:
            if (reference, start, end) != (None, None, None):
                raise ValueError("give either a region, or a reference with its start and end")
            reference, start, end = fasta.region(region)
        if reference is None:
            raise ValueError("give a reference or a region")
        if start is None:
            start = 0
        if end is None:
            end = max(start, FARTHEST)
        if not 0 <= start <= end:
            raise ValueError(f"{self.filename}: {reference} has no range from {start} to {end}")
        # Latin-1 gives one character for each byte, so that positions hold whatever the bytes are.
        return fasta.fetch(reference, min(start, FARTHEST), min(end, FARTHEST)).decode("latin-1")

    @property
    def closed(self) -> bool:
        """Whether `close` has been called."""
        return self._fasta is None

    def is_open(self) -> bool:
        """The opposite of `closed`."""
        return not self.closed

    def close(self) -> None:
        """Lets go of the file and its index."""
        self._fasta = None

    def _opened(self) -> _native.Fasta:
        fasta = self._fasta
        if fasta is None:
            raise ValueError(f"{self.filename}: the file is closed")
        return fasta

    def __len__(self) -> int:
        return self.nreferences

    def __iter__(self) -> Iterator[str]:
        return iter(self.references)

    def __contains__(self, reference: object) -> bool:
        if not isinstance(reference, str):
            return False
        try:
            self.get_reference_length(reference)
        except KeyError:
            return False
        return True

    def __getitem__(self, reference: str) -> str:
        return self.fetch(reference)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Callable[[], Fasta], tuple[()]]:
        return self._reopen, ()

    def __repr__(self) -> str:
        return f"<folcafs.Fasta {self.filename!r}>"
