"""The three codes, as docs/format.md defines them."""

import functools
import operator

CANTOR_BASIS = (1, 214, 152, 146, 86, 200, 88, 230)


@functools.cache
def times(a, b):
    product = 0
    for bit in range(8):
        product ^= a if b >> bit & 1 else 0
        a = a << 1 ^ (0x11D if a & 0x80 else 0)
    return product


@functools.cache
def inverse(a):
    return next(b for b in range(256) if times(a, b) == 1)


def product(factors):
    return functools.reduce(times, factors, 1)


ELEMENT = bytes(functools.reduce(operator.xor, (CANTOR_BASIS[bit] * (byte >> bit & 1)
                                                for bit in range(8))) for byte in range(256))
BYTE = bytes(ELEMENT.index(element) for element in range(256))


def power_of_two_from(number):
    return 1 << (number - 1).bit_length()


def coefficient(code, k, m, r, j):
    """What data shard j is multiplied by in parity shard k + r."""
    if code == 0:
        return inverse((k + r) ^ j)
    if code == 1:
        return product([2] * (j * r))
    first = power_of_two_from(m)
    others = [ELEMENT[i] for i in range(first, power_of_two_from(first + k)) if i != first + j]
    return times(product(ELEMENT[r] ^ x for x in others),
                 inverse(product(ELEMENT[first + j] ^ x for x in others)))


@functools.cache
def weights(code, k, m, sources, wanted):
    """Solves for a data shard as a sum of multiples of k other shards."""
    rows = [[int(j == shard) if shard < k else coefficient(code, k, m, shard - k, j)
             for j in range(k)] + [int(other == shard) for other in sources] for shard in sources]
    for column in range(k):
        pivot = rows.pop(next(i for i in range(column, k) if rows[i][column]))
        pivot = [times(value, inverse(pivot[column])) for value in pivot]
        rows = [[a ^ times(b, row[column]) for a, b in zip(row, pivot)] for row in rows]
        rows.insert(column, pivot)
    return rows[wanted][k:]


@functools.cache
def multiples(factor):
    return bytes(times(factor, byte) for byte in range(256))


def recover(code, k, m, good, wanted):
    """Gives the bytes of a data shard from `good`, which maps shards to theirs."""
    assert len(good) >= k, "too few shards are left"
    sources = tuple(good)[:k]
    if k == 1:
        return good[sources[0]]
    total = 0
    for shard, weight in zip(sources, weights(code, k, m, sources, wanted)):
        values = good[shard].translate(ELEMENT if code == 2 else None)
        total ^= int.from_bytes(values.translate(multiples(weight)), "little")
    return total.to_bytes(len(good[sources[0]]), "little").translate(BYTE if code == 2 else None)
