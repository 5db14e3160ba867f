"""Linear algebra over GF(256), on rows whose length is a multiple of LANES."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Table, i8, i64, u8
from twinref.core.codec.jit.ops import Vector, load, local, reinterpret, splat, store

LANES = 32
_WIDE = 4 * LANES
_BLOCK = 3 * _WIDE  # columns at a time, so that the buckets stay in the first-level cache
_BUCKET_BYTES = 32 * _BLOCK
_POLYNOMIAL = 0x1D  # x^8 + x^4 + x^3 + x^2 + 1


def _inverses() -> Table:
    powers = [1]
    for _ in range(254):
        powers.append((powers[-1] << 1 & 0xFF) ^ (_POLYNOMIAL if powers[-1] & 0x80 else 0))
    inverses = np.zeros(256, int)
    inverses[powers] = powers[:1] + powers[:0:-1]
    return Table(u8, inverses)


_INVERSE = _inverses()


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


@inline
def _doubled(values: Vector) -> Vector:
    return (values + values) ^ (reinterpret(reinterpret(values, i8) >> 7, u8) & _POLYNOMIAL)


@inline
def _times(values: Vector, factor: int) -> Vector:
    result = splat(0, u8, LANES)
    for bit in range(7, -1, -1):
        result = _doubled(result) ^ (values & -((factor >> bit) & 1))
    return result


@kernel
def _fill_coefficients(seed: int, first: int, count: int, out: Ptr[u8]) -> None:
    for index in range(count):
        mixed = ((seed << 16 | ((first + index) & 0xFFF)) * 0x2C1B3C6D) & 0xFFFFFFFF
        mixed = ((mixed ^ mixed >> 15) * 0x297A2D39) & 0xFFFFFFFF
        out[index] = 1 + ((((mixed ^ mixed >> 16) * 0x2C1B3C6D & 0xFFFFFFFF) * 255) >> 32)


@inline
def _weigh(sums: Ptr[u8]) -> Vector:
    """One vector of each bucket, times that bucket's half of a factor."""
    result = splat(0, u8, LANES)
    for bit in range(7, -1, -1):
        result = _doubled(result)
        for bucket in range(16):
            if (bucket >> (bit & 3)) & 1:
                result ^= load(sums + _BLOCK * (bucket + 4 * (bit & 4)), LANES)
    return result


@kernel
def _combine(factors: Ptr[u8], rows: Ptr[u8], count: int, length: int, out: Ptr[u8]) -> None:
    # Rows are first summed into a bucket for each half of their factor, which leaves only 32 products to compute.
    sums = local(u8, _BUCKET_BYTES)
    for start in range(0, length, _BLOCK):
        width = min(_BLOCK, length - start)
        for bucket in range(32):
            for column in range(0, width, LANES):
                store(sums + _BLOCK * bucket + column, splat(0, u8, LANES))
        for index in range(count):
            row = rows + index * length + start
            low, high = sums + _BLOCK * (factors[index] & 15), sums + _BLOCK * (16 + (factors[index] >> 4))
            column = 0
            while column + _WIDE <= width:
                wide = load(row + column, _WIDE)
                store(low + column, load(low + column, _WIDE) ^ wide)
                store(high + column, load(high + column, _WIDE) ^ wide)
                column += _WIDE
            while column < width:
                values = load(row + column, LANES)
                store(low + column, load(low + column, LANES) ^ values)
                store(high + column, load(high + column, LANES) ^ values)
                column += LANES
        for column in range(0, width, LANES):
            store(out + start + column, _weigh(sums + column))


@kernel
def _combine_each(
    seed: int, first: int, rows: Ptr[u8], count: int, length: int, equations: int, factors: Ptr[u8], out: Ptr[u8]
) -> None:
    for equation in range(equations):
        _fill_coefficients(seed + equation, first, count, factors + equation * count)
        _combine(factors + equation * count, rows, count, length, out + equation * length)


def combinations(
    seed: int, first: int, rows: NDArray[np.uint8], equations: int
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The non-zero factors of each of these equations, and the sums of the rows times them.

    A factor depends on the equation's number, from `seed` on, and on the row's position, from `first` on.
    """
    count, length = rows.shape
    if length % LANES:
        raise ValueError(f"rows must be a multiple of {LANES} long")
    factors, sums = np.empty((equations, count), np.uint8), np.empty((equations, length), np.uint8)
    if equations:
        _combine_each(seed, first, rows, count, length, equations, factors, sums)
    return factors, sums


@kernel
def _multiply(factors: Ptr[u8], rows: Ptr[u8], count: int, length: int, equations: int, out: Ptr[u8]) -> None:
    for equation in range(equations):
        _combine(factors + equation * count, rows, count, length, out + equation * length)


def product(factors: NDArray[np.uint8], rows: NDArray[np.uint8]) -> NDArray[np.uint8]:
    count, length = rows.shape
    if length % LANES or factors.shape[1] != count:
        raise ValueError(f"rows must be a multiple of {LANES} long, and have a factor each")
    sums = np.zeros((len(factors), length), np.uint8)
    if factors.size:
        _multiply(np.ascontiguousarray(factors), rows, count, length, len(factors), sums)
    return sums


@inline
def _tabulate(row: Ptr[u8], length: int, table: Ptr[u8]) -> None:
    """The row times each value of a factor's low half, and then of its high half."""
    for column in range(0, length, LANES):
        power = load(row + column, LANES)
        for half in range(2):
            products = table + 16 * half * length + column
            store(products, splat(0, u8, LANES))
            for bit in range(4):
                for lower in range(1 << bit):
                    store(products + (lower + (1 << bit)) * length, load(products + lower * length, LANES) ^ power)
                power = _doubled(power)


@kernel
def _reduce(matrix: Ptr[u8], count: int, length: int, unknowns: int, pivots: Ptr[i64], table: Ptr[u8]) -> None:
    for index in range(count):
        row, pivot = matrix + index * length, 0
        while pivot < unknowns and row[pivot] == 0:
            pivot += 1
        pivots[index] = pivot
        if pivot == unknowns:
            continue
        start, inverse = pivot & -LANES, _INVERSE[row[pivot]]
        rest = length - start
        for column in range(start, length, LANES):
            store(row + column, _times(load(row + column, LANES), inverse))
        _tabulate(row + start, rest, table)
        for other_index in range(count):
            factor = matrix[other_index * length + pivot]
            if factor and other_index != index:
                other = matrix + other_index * length + start
                low, high = table + (factor & 15) * rest, table + (16 + (factor >> 4)) * rest
                for column in range(0, rest, LANES):
                    multiple = load(low + column, LANES) ^ load(high + column, LANES)
                    store(other + column, load(other + column, LANES) ^ multiple)


class Elimination(NamedTuple):
    columns: NDArray[np.int64]  # of the factors, for each unknown that the equations determine
    rows: NDArray[np.uint8]  # their values
    rest: NDArray[np.uint8]  # the right-hand sides of the equations in which no unknown is left


def eliminate(factors: NDArray[np.uint8], sums: NDArray[np.uint8]) -> Elimination:
    """Gauss-Jordan elimination."""
    count, unknowns = factors.shape
    matrix = np.zeros((count, padded(unknowns + sums.shape[1])), np.uint8)
    values = matrix[:, unknowns : unknowns + sums.shape[1]]
    matrix[:, :unknowns], values[:] = factors, sums
    pivots = np.empty(count, np.int64)
    if count:
        _reduce(matrix, count, matrix.shape[1], unknowns, pivots, np.empty(32 * matrix.shape[1], np.uint8))
    alone = np.count_nonzero(matrix[:, :unknowns], axis=1) == 1
    return Elimination(pivots[alone], values[alone], values[pivots == unknowns])


def solve(factors: NDArray[np.uint8], sums: NDArray[np.uint8]) -> dict[int, NDArray[np.uint8]]:
    """The rows that the equations determine, by their column in `factors`."""
    columns, rows, _ = eliminate(factors, sums)
    return dict(zip(columns.tolist(), rows, strict=True))
