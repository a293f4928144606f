"""The layout for annotated text of span-format.md."""

from dataclasses import dataclass

from .notation import Cursor, FormatError, require
from .range_coder import Bit, Decoder, Models, plain_number
from .residues import Run, read_runs

SEPARATORS = (b"..", b"..>", b"\t", b" # ")


@dataclass
class Block:
    symbols: int
    residues: int
    is_crlf: bool


def read_shape(coder: Decoder, models: Models, count: int) -> tuple[list[Block], list[Run]]:
    symbols = plain_number()
    residues = plain_number()
    is_crlf = Bit()
    blocks = [
        Block(coder.number(symbols), coder.number(residues), coder.bit(is_crlf))
        for _ in range(count)
    ]
    return blocks, read_runs(coder, models, plain_number())


def make_text(annotation: bytes, residues: bytes, blocks: list[Block]) -> bytes:
    annotation_left = Cursor(annotation)
    residues_left = Cursor(residues)
    text = b""
    for block in blocks:
        operations = Cursor(annotation_left.take(block.symbols))
        writer = BlockWriter(operations, Cursor(residues_left.take(block.residues)), block.is_crlf)
        while operations.has_more():
            writer.run(operations.u8())
        text += writer.text
    return text


class BlockWriter:
    def __init__(self, operands: Cursor, residues: Cursor, is_crlf: bool) -> None:
        self.operands = operands
        self.residues = residues
        self.ending = b"\r\n" if is_crlf else b"\n"
        self.text = bytearray()
        self.line_start = 0
        # Where each slot's identifier lies in the text.
        self.slots: dict[int, slice] = {}
        self.last_range = b""
        self.end = 0

    def run(self, operation: int) -> None:
        if operation < 0x80:
            self.text.append(operation)
        elif operation < 0xC0:
            self.end_line(operation)
        elif operation < 0xD0:
            slot = self.slot(operation)
            self.slots[slot] = slice(len(self.text), len(self.text) + self.operands.u8())
        elif operation < 0xE0:
            self.write_identifier(self.slot(operation))
        elif operation < 0xE4:
            self.write_range(SEPARATORS[operation & 3])
        elif operation == 0xE4:
            self.text += self.last_range
        elif operation == 0xE5:
            self.write_wrapped()
        elif operation == 0xE6:
            residues = self.residues.take(self.operands.num())
            self.write_lines(cut(residues, self.operands.num()))
        elif operation == 0xE7:
            self.text += in_tens(self.residues.take(self.operands.num()))
        elif operation in (0xE8, 0xE9):
            self.write_numbered(is_number_first=operation == 0xE8)
        elif operation == 0xEA:
            self.text.append(self.operands.u8())
        else:
            raise FormatError(f"no operation is {operation:X}")

    def slot(self, operation: int) -> int:
        return (operation & 15) * 256 + self.operands.u8()

    def difference(self) -> int:
        coded = self.operands.num()
        return coded // 2 if coded % 2 == 0 else -(coded + 1) // 2

    def end_line(self, operation: int = 0x80) -> None:
        self.text += self.ending
        self.line_start = len(self.text)
        if operation & 32:
            self.text += b"FT"
        self.text += b" " * (operation & 31)

    def write_identifier(self, slot: int) -> None:
        identifier = bytes(self.text[self.slots[slot]])
        stem = identifier.rstrip(b"0123456789")
        digits = identifier[len(stem) :]
        difference = self.difference()
        if difference != 0:
            identifier = stem + b"%0*d" % (len(digits), int(digits) + difference)
        self.slots[slot] = slice(len(self.text), len(self.text) + len(identifier))
        self.text += identifier

    def write_range(self, separator: bytes) -> None:
        start = self.end + self.difference()
        self.end = start + self.operands.num()
        self.last_range = b"%d%s%d" % (start, separator, self.end)
        self.text += self.last_range

    def write_wrapped(self) -> None:
        width = self.operands.num()
        line_ending = self.operands.u8()
        while self.operands.has_more() and self.operands.data[self.operands.position] < 0x80:
            column = len(self.text) - self.line_start
            require(column <= width, "a wrapped line is within its width")
            if column == width:
                self.end_line(line_ending)
            self.text.append(self.operands.u8())

    def write_numbered(self, is_number_first: bool) -> None:
        residues = self.residues.take(self.operands.num())
        before = self.operands.num()
        lines = []
        for line in cut(residues, 60):
            if is_number_first:
                lines.append(b"%9d %s" % (before + 1, in_tens(line)))
            else:
                start = b"     " + in_tens(line)
                lines.append(start + b"%*d" % (80 - len(start), before + len(line)))
            before += len(line)
        self.write_lines(lines)

    def write_lines(self, lines: list[bytes]) -> None:
        for index, line in enumerate(lines):
            if index > 0:
                self.end_line()
            self.text += line


def cut(residues: bytes, width: int) -> list[bytes]:
    return [residues[start : start + width] for start in range(0, len(residues), width)]


def in_tens(residues: bytes) -> bytes:
    return b" ".join(cut(residues, 10))
