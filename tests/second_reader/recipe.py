"""The recipes of span-format.md: reads their spans, and makes a stream from them."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from .container import HEADER_SIZE
from .notation import require
from .range_coder import Decoder, Models, plain_symbol

COMPLEMENT = bytes(symbol ^ 3 for symbol in range(256))


class Kind(Enum):
    BYTES = "bytes"
    BASES = "bases"
    ANNOTATION = "annotation"


@dataclass(frozen=True)
class Source:
    # The file's number, or None for the file of the record that is being read.
    file: int | None
    offset: int


SourceStream = Callable[[Source, Kind], bytes]


@dataclass
class Diagonal:
    # None for the stream that is being read.
    source: Source | None
    # 1 forward, and -1 in reverse.
    direction: int
    # What position 0 would read.
    origin: int

    def reads(self, position: int) -> int:
        return self.origin + self.direction * position


@dataclass
class Span:
    start: int
    end: int
    diagonal: Diagonal
    # What to xor the symbol at a position with.
    patches: dict[int, int]


class RecipeReader:
    def __init__(self, coder: Decoder, models: Models, kind: Kind, breaks: list[int]) -> None:
        self.coder = coder
        self.is_second_form = models.has_priors
        self.kind = kind
        self.breaks = breaks
        self.position = 0
        self.at_break = True
        self.recent: list[Diagonal] = []
        self.known: list[Source] = []

        self.has_literals = models.bits(2, 2)
        self.is_near = models.bits(8, 4)
        self.is_insertion = models.bits(1, 14)
        self.is_straight = models.bits(2, 2, 1, 1)
        self.is_own = models.bit(1)
        self.is_own_file = models.bit(1)
        self.is_known = models.bit(6)
        self.is_known_file = models.bit(4)
        self.is_first_record = models.bit(4)
        self.is_reverse = models.bit(4)
        self.is_break = models.bit(4)
        self.is_aligned = models.bits(4, 4)
        self.is_patch = models.bits(8, 12, 12, 12)
        self.is_round = models.bit(8)

        self.literals = models.number(0, 7)
        self.recent_rank = models.number(0, 1)
        self.shift = [models.number(1, 8), models.number(1, 3)]
        self.known_rank = models.number(0, 4)
        self.round_run = models.number(0, 4)
        self.file = models.ranged(64, 1, 12)
        self.record = models.ranged(64, 8, 19)
        self.misalignment = models.number(2, 13)
        self.run = [models.number(*bounds) for bounds in ((0, 14), (0, 7), (2, 12), (5, 14))]
        self.last_run = models.number(4, 15)
        self.zeros = models.ranged(16, 0, 8)
        self.change = models.weighted([1, 64, 256, 64]) if kind is Kind.BASES else plain_symbol(256)

    def read(self) -> list[Span]:
        length = self.breaks[-1]
        spans = []
        while self.position < length:
            literals = 0
            if self.coder.bit(self.has_literals[self.at_break]):
                literals = self.coder.number(self.literals) + 1
            self.position += literals
            if self.position >= length:
                break
            if self.recent and self.coder.bit(self.is_near[self.at_break]):
                diagonal = self.near_diagonal(literals)
            else:
                diagonal = self.new_diagonal()
            self.recent = [diagonal, *self.recent[:15]]
            spans.append(self.span(diagonal))
        require(self.position == length, "a recipe ends with its stream")
        return spans

    def near_diagonal(self, literals: int) -> Diagonal:
        rank = self.coder.number(self.recent_rank)
        old = self.recent.pop(rank)
        last = rank == 0
        if literals and self.coder.bit(self.is_insertion[last]):
            shift = -literals
        elif self.coder.bit(self.is_straight[2 * last + (literals > 0)]):
            shift = 0
        else:
            shift = self.coder.signed(self.shift[last])
        return Diagonal(old.source, old.direction, old.origin + old.direction * shift)

    def new_diagonal(self) -> Diagonal:
        source = None if self.coder.bit(self.is_own) else self.other_source()
        is_reverse = self.kind is Kind.BASES and self.coder.bit(self.is_reverse)
        if self.coder.bit(self.is_aligned[self.at_break]):
            reads = self.recent[0].reads(self.position) if self.recent else 0
            reads += self.coder.signed(self.misalignment)
        elif source is None:
            reads = self.coder.raw(max(self.position, 1).bit_length())
        else:
            reads = self.coder.raw(20)
        direction = -1 if is_reverse else 1
        return Diagonal(source, direction, reads - direction * self.position)

    def other_source(self) -> Source:
        if self.known and self.coder.bit(self.is_known):
            source = self.known.pop(self.coder.number(self.known_rank))
        else:
            file = self.source_file()
            if self.is_second_form and self.coder.bit(self.is_first_record):
                source = Source(file, HEADER_SIZE)
            else:
                source = Source(file, self.coder.wide(self.record))
        self.known.insert(0, source)
        return source

    def source_file(self) -> int | None:
        if self.known and self.coder.bit(self.is_known_file):
            return self.known[self.coder.number(self.known_rank)].file
        if self.coder.bit(self.is_own_file):
            return None
        return self.coder.wide(self.file)

    def span(self, diagonal: Diagonal) -> Span:
        start = self.position
        patches = {}
        context = 0
        while self.coder.bit(self.is_patch[context]):
            run = self.coder.number(self.run[context])
            self.position += run + 1
            patches[self.position - 1] = self.coder.symbol(self.change)
            context = 1 + (run >= 16) + (run >= 256)
        self.at_break = self.coder.bit(self.is_break)
        if self.at_break:
            later = (position for position in self.breaks if position > self.position)
            self.position = next(later, self.breaks[-1])
        elif self.is_second_form and self.coder.bit(self.is_round):
            zeros = self.coder.symbol(self.zeros) + 4
            self.position += ((2 * self.coder.number(self.round_run) + 1) << zeros) - 1
        else:
            self.position += self.coder.number(self.last_run)
        require(self.position > start, "a span is not empty")
        return Span(start, self.position, diagonal, patches)


def make_stream(spans: list[Span], literals: bytes, kind: Kind, sources: SourceStream) -> bytes:
    stream = bytearray()
    taken = 0
    for span in spans:
        count = span.start - len(stream)
        stream += literals[taken : taken + count]
        taken += count
        source = span.diagonal.source
        stream += copied_symbols(span, stream if source is None else sources(source, kind))
        for position, change in span.patches.items():
            stream[position] ^= change
    return bytes(stream + literals[taken:])


def copied_symbols(span: Span, source: bytes | bytearray) -> bytes | bytearray:
    first = span.diagonal.reads(span.start)
    length = span.end - span.start
    require(0 <= first < len(source), "a span starts within its source")
    if span.diagonal.direction < 0:
        require(length <= first + 1, "a span in reverse ends within its source")
        return source[first + 1 - length : first + 1][::-1].translate(COMPLEMENT)
    symbols = source[first : first + length]
    if span.diagonal.source is None:
        return (symbols * (length // len(symbols) + 1))[:length]
    require(len(symbols) == length, "a span ends within its source")
    return symbols
