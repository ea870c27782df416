"""Small symmetric matrices, stored as the rows of their lower triangle."""

from streamanova.kernels.compiler import hot
from streamanova.kernels.memory import Floats

ALL = -1  # a mask with every instrument in it
_SINGULAR = 1e-12  # of its own variation: an instrument with less left is a copy of the others


@hot
def triangle(size: int) -> int:
    """The cells of a matrix of that size, and so also where that row of a larger one starts."""
    return size * (size + 1) >> 1


@hot
def cell(matrix: Floats, i: int, j: int) -> float:
    return matrix[triangle(max(i, j)) + min(i, j)]


@hot
def dot(a: Floats, b: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


@hot
def row_times(matrix: Floats, i: int, vector: Floats, size: int) -> float:
    total = 0.0
    for j in range(size):
        total += cell(matrix, i, j) * vector[j]
    return total


@hot
def quadratic(matrix: Floats, a: Floats, b: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += a[i] * row_times(matrix, i, b, size)
    return total


@hot
def factorise(matrix: Floats, size: int, usable: int, ridge: float, out: Floats) -> None:
    """Write L and D of L·D·Lᵀ. A row outside the mask `usable`, or a singular one, gets D = 0."""
    for i in range(size):
        row = triangle(i)
        diagonal = pivot = matrix[row + i] * (1 + ridge)
        for j in range(i):
            value, other = matrix[row + j], triangle(j)
            for n in range(j):
                value -= out[row + n] * out[other + n] * out[triangle(n) + n]
            out[row + j] = value / out[other + j] if out[other + j] > 0 else 0.0
            pivot -= out[row + j] * value
        out[row + i] = pivot if (usable >> i) & 1 and pivot > _SINGULAR * diagonal else 0.0


@hot
def eliminate(factors: Floats, size: int, vector: Floats) -> None:
    """Apply L⁻¹ in place: each item is left with what those before it do not explain."""
    for i in range(size):
        for j in range(i):
            vector[i] -= factors[triangle(i) + j] * vector[j]


@hot
def solve(factors: Floats, size: int, vector: Floats) -> None:
    """Apply the inverse in place. A row with D = 0 gets 0."""
    eliminate(factors, size, vector)
    for i in range(size - 1, -1, -1):
        pivot = factors[triangle(i) + i]
        vector[i] = vector[i] / pivot if pivot > 0 else 0.0
        for j in range(i + 1, size):
            vector[i] -= factors[triangle(j) + i] * vector[j]


@hot
def copy(to: Floats, source: Floats, size: int) -> None:
    for i in range(size):
        to[i] = source[i]


@hot
def fill(to: Floats, value: float, size: int) -> None:
    for i in range(size):
        to[i] = value
