"""A span record of span-format.md, in either form."""

from dataclasses import dataclass
from enum import IntEnum

from . import annotated, fasta
from .literals import read_literals
from .notation import KIB, MIB, Cursor, ceil_div, checksum, require
from .range_coder import Decoder, Models
from .recipe import Kind, RecipeReader, SourceStream, make_stream
from .residues import bases_before, make_residues

BLOCK_SIZE = 128 * KIB

SPELLING = 4
HEADERS = 8
SHORT = 16
NO_LITERALS = 32


class Layout(IntEnum):
    BYTES = 0
    FASTA = 1
    ALIGNED = 2
    ANNOTATED = 3


@dataclass
class Head:
    is_second_form: bool
    layout: Layout
    text_length: int
    sums: list[int]
    spelling: bytes
    headers: bytes
    gaps: bytes
    coded: bytes
    tables: bytes


@dataclass
class Decoded:
    text: bytes
    streams: dict[Kind, bytes]


def is_span(head: bytes) -> bool:
    return head[0] == 1 or 64 <= head[0] <= 127


def read_first_form(fields: Cursor) -> Head:
    fields.u8()
    coded_length, is_fasta = divmod(fields.num(), 2)
    text_length = coded_length or MIB
    return Head(
        is_second_form=False,
        layout=Layout(is_fasta),
        text_length=text_length,
        sums=[fields.u32() for _ in range(ceil_div(text_length, BLOCK_SIZE))],
        spelling=fields.section() if is_fasta else b"",
        headers=fields.section() if is_fasta else b"",
        gaps=b"",
        coded=fields.section(),
        tables=fields.rest(),
    )


def read_second_form(fields: Cursor) -> Head:
    flags = fields.u8()
    layout = Layout(flags & 3)
    text_length = fields.num() if flags & SHORT else MIB
    return Head(
        is_second_form=True,
        layout=layout,
        text_length=text_length,
        sums=[fields.u32() for _ in range(ceil_div(text_length, BLOCK_SIZE))],
        spelling=fields.section() if flags & SPELLING else b"",
        headers=fields.section() if flags & HEADERS else b"",
        gaps=fields.section() if layout is Layout.ALIGNED else b"",
        coded=fields.rest() if flags & NO_LITERALS else fields.section(),
        tables=fields.rest(),
    )


def decode(head_bytes: bytes, body: Cursor, sources: SourceStream) -> Decoded:
    read_head = read_first_form if head_bytes[0] == 1 else read_second_form
    head = read_head(Cursor(head_bytes))
    coder = Decoder(head.coded)
    models = Models(has_priors=head.is_second_form)
    tables = Cursor(head.tables)
    streams = {}

    def next_stream(kind: Kind, breaks: list[int]) -> bytes:
        spans = RecipeReader(coder, models, kind, breaks).read()
        count = breaks[-1] - sum(span.end - span.start for span in spans)
        literals = read_literals(tables, body, kind, count, head.is_second_form)
        streams[kind] = make_stream(spans, literals, kind, sources)
        return streams[kind]

    if head.layout is Layout.BYTES:
        text = next_stream(Kind.BYTES, [head.text_length])
    elif head.layout is Layout.ANNOTATED:
        blocks, runs = annotated.read_shape(coder, models, len(head.sums))
        base_count = bases_before(sum(block.residues for block in blocks), runs)
        residues = make_residues(next_stream(Kind.BASES, [base_count]), runs, head.spelling)
        annotation = next_stream(Kind.ANNOTATION, [sum(block.symbols for block in blocks)])
        text = annotated.make_text(annotation, residues, blocks)
    else:
        groups, runs = fasta.read_shape(coder, models, head.layout is Layout.ALIGNED)
        bases = next_stream(Kind.BASES, fasta.breaks(groups, runs))
        columns = make_residues(bases, runs, head.spelling)
        if head.layout is Layout.ALIGNED:
            columns = fasta.with_gaps(columns, groups, head.gaps)
        headers = fasta.read_headers(head.headers, groups, head.is_second_form)
        text = fasta.make_text(columns, groups, headers)[: head.text_length]

    require(not tables.has_more(), "the head ends with its tables")
    sums = [checksum(text[start : start + BLOCK_SIZE]) for start in range(0, len(text), BLOCK_SIZE)]
    require(sums == head.sums, "each block of the text has its sum")
    return Decoded(text, streams)
