"""The layouts FASTA and aligned FASTA of span-format.md."""

import re
from dataclasses import dataclass

from .notation import Cursor, ceil_div, require, unless_compressed
from .range_coder import Decoder, Models, plain_symbol
from .residues import Run, bases_before, read_runs

ENDINGS = (b"\n", b"\r\n", b"\r")
NUMBER = re.compile(rb"[0-9]+")


@dataclass
class Group:
    has_header: bool
    columns: int
    # As many as the columns, unless the layout is aligned.
    letters: int
    width: int
    ending: bytes


def read_shape(coder: Decoder, models: Models, is_aligned: bool) -> tuple[list[Group], list[Run]]:
    count = models.number(0, 6)
    has_header = models.bit(14)
    same_length = models.bit(1)
    lengths = models.number(5, 19)
    is_shorter = models.bit(12)
    letter_counts = models.number(5, 19)
    same_width = models.bit(14)
    one_line = models.bit(4)
    widths = models.number(5, 6)
    same_ending = models.bit(15)
    endings = plain_symbol(4)

    group_count = coder.number(count)
    by_difference = models.has_priors and group_count > 1 and coder.raw(1)
    columns = 0
    width = 1
    ending = b"\n"
    groups = []
    for _ in range(group_count):
        is_headed = coder.bit(has_header)
        if not coder.bit(same_length):
            number = coder.number(lengths)
            if not by_difference:
                columns = number
            elif coder.bit(is_shorter):
                columns -= number + 1
            else:
                columns += number + 1
        letters = coder.number(letter_counts) if is_aligned else columns
        if coder.bit(same_width):
            own_width = width
        elif coder.bit(one_line):
            own_width = max(columns, 1)
        else:
            width = coder.number(widths) + 1
            own_width = width
        if not coder.bit(same_ending):
            ending = ENDINGS[coder.symbol(endings)]
        groups.append(Group(is_headed, columns, letters, own_width, ending))
    return groups, read_runs(coder, models, count)


def breaks(groups: list[Group], runs: list[Run]) -> list[int]:
    positions = []
    position = 0
    for group in groups:
        if group.has_header:
            positions.append(position)
        position += group.letters
    positions.append(position)
    return [bases_before(position, runs) for position in positions]


def read_headers(section: bytes, groups: list[Group], is_second_form: bool) -> list[bytes]:
    if not section:
        return []
    fields = Cursor(section)
    length = fields.num()
    marks = Cursor(unless_compressed(fields.rest(), length))
    headers = []
    header = b""
    repeats = 0
    for group in groups:
        if not group.has_header:
            continue
        if is_second_form and repeats == 0 and marks.data[marks.position] == 6:
            marks.u8()
            repeats = marks.u8() + 1
        if repeats > 0:
            last = list(NUMBER.finditer(header))[-1]
            header = header[: last.start()] + successor(last[0]) + header[last.end() :]
            repeats -= 1
        else:
            header = read_header(marks, header, group.columns, is_second_form)
        headers.append(header)
    require(not marks.has_more(), "each header has a group")
    return headers


def read_header(marks: Cursor, before: bytes, columns: int, is_second_form: bool) -> bytes:
    header = b""
    while (mark := marks.u8()) != 0:
        if mark in (1, 2):
            number = NUMBER.findall(before)[len(NUMBER.findall(header))]
            header += number if mark == 1 else successor(number)
        elif mark == 3:
            header += b"%d" % columns
        elif mark == 4:
            header += marks.take(1)
        elif is_second_form and mark == 5:
            return header + b"\n"
        elif is_second_form and 128 <= mark <= 227:
            header += b"%02d" % (mark - 128)
        else:
            header += bytes([mark])
    return header


def successor(number: bytes) -> bytes:
    return b"%0*d" % (len(number), int(number) + 1)


def with_gaps(residues: bytes, groups: list[Group], section: bytes) -> bytes:
    """The columns of all groups."""
    gap = section[0]
    mask_length = sum(ceil_div(group.columns, 8) for group in groups)
    mask = Cursor(unless_compressed(section[1:], mask_length))
    letters = iter(residues)
    columns = bytearray()
    for group in groups:
        bits = mask.take(ceil_div(group.columns, 8))
        for column in range(group.columns):
            is_letter = bits[column // 8] >> column % 8 & 1
            columns.append(next(letters) if is_letter else gap)
    return bytes(columns)


def make_text(columns: bytes, groups: list[Group], headers: list[bytes]) -> bytes:
    columns_left = Cursor(columns)
    headers_left = iter(headers)
    text = bytearray()
    for group in groups:
        if group.has_header:
            text += next(headers_left)
        for start in range(0, group.columns, group.width):
            text += columns_left.take(min(group.width, group.columns - start)) + group.ending
    return bytes(text)
