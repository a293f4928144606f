"""The residues of span-format.md: bases, runs of non-bases, and spelling."""

from collections.abc import Callable
from dataclasses import dataclass

from .notation import KIB, Cursor
from .range_coder import Decoder, Models, Number, plain_number, plain_symbol

LETTERS = bytes.maketrans(bytes(range(4)), b"ACGT")
STRETCH = 128 * KIB


@dataclass
class Run:
    # Counted in residues.
    start: int
    length: int
    byte: int


def read_runs(coder: Decoder, models: Models, count: Number) -> list[Run]:
    same_distance = [models.bit(1, 8) for _ in range(8)]
    same_byte = [models.bit(7, 8) for _ in range(8)]
    distances = [models.number(0, 17) for _ in range(8)]
    lengths = [models.number(0, 8) for _ in range(2)]
    byte_values = plain_symbol(256)
    distance = 0
    byte = ord("N")
    streak = 0
    position = 0
    runs = []
    for _ in range(coder.number(count)):
        if not coder.bit(same_distance[streak]):
            distance = coder.number(distances[streak])
        streak = 0 if distance == 0 else min(streak + 1, 7)
        if not coder.bit(same_byte[streak]):
            byte = coder.symbol(byte_values)
        length = coder.number(lengths[bytes([byte]).isalnum()]) + 1
        runs.append(Run(position + distance, length, byte))
        position += distance + length
    return runs


def bases_before(position: int, runs: list[Run]) -> int:
    return position - sum(min(max(position - run.start, 0), run.length) for run in runs)


def make_residues(bases: bytes, runs: list[Run], spelling: bytes) -> bytes:
    letters = Cursor(bases.translate(LETTERS))
    residues = bytearray()
    for run in runs:
        residues += letters.take(run.start - len(residues))
        residues += bytes([run.byte]) * run.length
    residues += letters.rest()

    sections = Cursor(spelling)
    start = 0
    while sections.has_more():
        coder = Decoder(sections.section())
        case_switches = read_switches(coder)
        u_switches = read_switches(coder)
        stretch = residues[start : start + STRETCH]
        respell(stretch, u_switches, lambda part: part.replace(b"T", b"U"))
        respell(stretch, case_switches, bytearray.lower)
        residues[start : start + STRETCH] = stretch
        start += STRETCH
    return bytes(residues)


def read_switches(coder: Decoder) -> list[int]:
    run = [plain_number(), plain_number()]
    position = 0
    switches = []
    for index in range(coder.number(plain_number())):
        position += coder.number(run[index % 2])
        switches.append(position)
    return switches


def respell(
    stretch: bytearray, switches: list[int], change: Callable[[bytearray], bytearray]
) -> None:
    ends = [*switches[1::2], len(stretch)]
    for start, end in zip(switches[::2], ends, strict=False):
        stretch[start:end] = change(stretch[start:end])
