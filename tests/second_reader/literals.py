"""The literals of span-format.md, and its model of bases."""

from dataclasses import dataclass
from functools import cache
from itertools import product

from .notation import KIB, Cursor, ceil_div, checksum, require, unless_compressed
from .recipe import Kind

# In packed bytes.
BLOCK_SIZES = {Kind.BASES: 16 * KIB, Kind.BYTES: 128 * KIB, Kind.ANNOTATION: 256 * KIB}
FIRST_FORM_BLOCK_SIZES = {Kind.BASES: 16 * KIB, Kind.BYTES: 256 * KIB}
BASES_OF_BYTE = [bytes(byte >> shift & 3 for shift in (0, 2, 4, 6)) for byte in range(256)]
NEXT_STATE = (0, 1, 3, 4, 2, 6, 7, 5)
LANES = 32
CHUNK_SIZE = 24


def read_literals(
    table: Cursor, body: Cursor, kind: Kind, count: int, is_second_form: bool
) -> bytes:
    if kind is not Kind.BASES:
        return read_packed(table, body, kind, count, is_second_form)
    packed = read_packed(table, body, kind, ceil_div(count, 4), is_second_form)
    return b"".join(BASES_OF_BYTE[byte] for byte in packed)[:count]


def read_packed(table: Cursor, body: Cursor, kind: Kind, size: int, is_second_form: bool) -> bytes:
    if size <= 256:
        return table.take(size)
    model = None
    if is_second_form and kind is Kind.BASES and table.u8() == 1:
        model = table.take(320)
    block_size = (BLOCK_SIZES if is_second_form else FIRST_FORM_BLOCK_SIZES)[kind]
    packed = b""
    while len(packed) < size:
        length = min(block_size, size - len(packed))
        stored = body.take(table.num())
        require(checksum(stored) == table.u32(), "a block of literals has its sum")
        if model is not None and len(stored) < length:
            packed += decode_block(Cursor(stored), length, model)
        else:
            packed += unless_compressed(stored, length)
    return packed


@dataclass
class Share:
    """The slots of one byte in a table."""

    byte: int
    start: int
    count: int


@cache
def slots(model: bytes, state: int, before: int) -> list[Share]:
    """The table (s, p), with an item for each of its 1,024 slots."""

    def weight(s: int, a: int, b: int, c: int) -> int:
        if s >= 5:
            return weight(9 - s, 3 - c, 3 - b, 3 - a)
        return model[64 * s + a + 4 * b + 16 * c] + 1

    def odds(s: int, a: int, b: int, c: int) -> int:
        return 4096 * weight(s, a, b, c) // sum(weight(s, a, b, other) for other in range(4))

    def first(s: int, b: int, c: int) -> int:
        total = sum(weight(s, a, b, other) for a, other in product(range(4), repeat=2))
        return 4096 * sum(weight(s, a, b, c) for a in range(4)) // total

    s1 = NEXT_STATE[state]
    s2 = NEXT_STATE[s1]
    s3 = NEXT_STATE[s2]
    table: list[Share] = []
    owed = 0
    for byte, (w, x, y, z) in enumerate(BASES_OF_BYTE):
        share = first(state, before, w) * odds(s1, before, w, x)
        share *= odds(s2, w, x, y) * odds(s3, x, y, z)
        most = 1024 - len(table) - (255 - byte)
        count = most if byte == 255 else min(max((share + (owed >> 4) + 2**37) >> 38, 1), most)
        table += [Share(byte, len(table), count)] * count
        owed += share - (count << 38)
    return table


@dataclass
class Lane:
    x: int
    output: bytearray
    state: int = 0
    before: int = 0


def decode_block(stored: Cursor, size: int, model: bytes) -> bytes:
    chunks_in_lane, tail_size = divmod(size - 64, LANES * CHUNK_SIZE)
    chunk_states: list[int] = []
    while len(chunk_states) < LANES * chunks_in_lane:
        run = stored.u8()
        chunk_states += [run & 7] * ((run >> 3) + 1)
    tail = stored.take(tail_size)
    lanes = [Lane(read_lane_start(stored), bytearray()) for _ in range(LANES)]

    for step in range(chunks_in_lane * CHUNK_SIZE):
        chunk, within = divmod(step, CHUNK_SIZE)
        for index, lane in enumerate(lanes):
            if within == 0:
                lane.state = chunk_states[index * chunks_in_lane + chunk]
            slot = lane.x % 1024
            share = slots(model, lane.state, lane.before)[slot]
            lane.output.append(share.byte)
            lane.x = share.count * (lane.x >> 10) + slot - share.start
            lane.state = NEXT_STATE[lane.state]
            lane.before = share.byte >> 6
            if lane.x < 1 << 15:
                lane.x = lane.x << 16 | stored.integer(2)

    require(not stored.has_more(), "no word is left")
    last_bytes = b"".join((lane.x - (1 << 16)).to_bytes(2, "little") for lane in lanes)
    return b"".join(lane.output for lane in lanes) + tail + last_bytes


def read_lane_start(stored: Cursor) -> int:
    number = stored.integer(3)
    if number & 1:
        number |= stored.u8() << 24
    return number >> 1
