"""The rows of a search."""

from __future__ import annotations

import errno
from collections.abc import Iterator
from typing import NamedTuple

from . import _native


class Match(NamedTuple):
    """One place where a pattern matches. Positions are those of `Fasta.fetch`."""

    file: str
    """The path in the collection."""
    reference: str
    """The name of the sequence."""
    start: int
    """On the positive strand, counted from 0."""
    end: int
    """The first position after the match."""
    strand: str
    """Either "+" or "-"."""
    pattern: str
    """The pattern's name, or the pattern itself if it was given none."""
    matched: str
    """The letters as they read on the match's own strand."""


def matches(search: _native.Search, store: _native.Store) -> Iterator[Match]:
    """A fork ends the threads of a search. It then starts again, and skips what it has given."""
    given = 0
    last_given = None
    found = 0
    running = search.start(store)
    try:
        while True:
            rows, state = running.take()
            for row in rows:
                found += 1
                if found == given and row != last_given:
                    raise changed()
                if found > given:
                    given = found
                    last_given = row
                    yield Match._make(row)
            if isinstance(state, Exception):
                raise state
            if state == "finished":
                break
            if state == "interrupted":
                found = 0
                running = search.start(store)
    finally:
        # A traceback keeps this frame, which must not keep the search running.
        del running
    if found < given:
        raise changed()


def changed() -> OSError:
    return OSError(errno.ESTALE, "the collection has changed during the search")
