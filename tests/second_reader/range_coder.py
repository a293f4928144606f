"""The range coder of span-format.md, and its models."""

from dataclasses import dataclass


@dataclass
class Bit:
    zero: int = 32768
    seen: int = 0


# Node 1 is the root, and the children of node n are 2n and 2n + 1.
Symbol = list[Bit]


@dataclass
class Number:
    digits: Symbol
    small: list[Bit]


@dataclass
class Models:
    """Makes fresh models. In the first form they have no priors."""

    has_priors: bool

    def bit(self, ones: int, total: int = 16) -> Bit:
        if not self.has_priors:
            return Bit()
        return Bit((total - ones) * 65536 // total, 2)

    def bits(self, *sixteenths: int) -> list[Bit]:
        return [self.bit(ones) for ones in sixteenths]

    def weighted(self, weights: list[int]) -> Symbol:
        totals = [0] * len(weights) + weights
        nodes = [Bit() for _ in weights]
        for node in range(len(weights) - 1, 0, -1):
            totals[node] = totals[2 * node] + totals[2 * node + 1]
            nodes[node] = self.bit(totals[2 * node + 1], totals[node])
        return nodes

    def ranged(self, size: int, low: int, high: int) -> Symbol:
        steps = (max(low - value, value - high, 0) for value in range(size))
        return self.weighted([max(512 >> step, 1) for step in steps])

    def number(self, low: int, high: int) -> Number:
        return Number(self.ranged(32, low, high), [self.bit(1, 2) for _ in range(16)])


def plain_symbol(size: int) -> Symbol:
    return [Bit() for _ in range(size)]


def plain_number() -> Number:
    return Number(plain_symbol(32), plain_symbol(16))


class Decoder:
    def __init__(self, data: bytes) -> None:
        self.data = iter(data)
        self.code = int.from_bytes(bytes(next(self.data, 0) for _ in range(4)), "big")
        self.range = 2**32 - 1

    def refill(self) -> None:
        while self.range < 1 << 24:
            self.range <<= 8
            self.code = self.code << 8 | next(self.data, 0)

    def bit(self, model: Bit) -> bool:
        split = (self.range >> 16) * model.zero
        is_one = self.code >= split
        if is_one:
            self.code -= split
            self.range -= split
        else:
            self.range = split
        target = 32 if is_one else 65504
        model.zero += ((target - model.zero) * (32768 // (model.seen + 2))) >> 15
        model.seen = min(model.seen + 1, 60)
        self.refill()
        return is_one

    def raw(self, count: int) -> int:
        value = 0
        while count > 0:
            group = min(count, 12)
            self.range >>= group
            digits = min(self.code // self.range, (1 << group) - 1)
            self.code -= digits * self.range
            self.refill()
            value = value << group | digits
            count -= group
        return value

    def symbol(self, model: Symbol) -> int:
        node = 1
        while node < len(model):
            node = 2 * node + self.bit(model[node])
        return node - len(model)

    def number(self, model: Number) -> int:
        digits = self.symbol(model.digits)
        if digits > 3:
            return (1 << digits | self.raw(digits)) - 1
        node = 1
        for _ in range(digits):
            node = 2 * node + self.bit(model.small[(1 << digits) + node - 1])
        return node - 1

    def signed(self, model: Number) -> int:
        size = self.number(model)
        if size > 0 and self.raw(1):
            return -size
        return size

    def wide(self, model: Symbol) -> int:
        digits = self.symbol(model)
        return 1 << digits | self.raw(digits)
