"""Linear algebra in lanes. A matrix is a (rows, columns, LANES) array."""

import numpy as np

from bids_bayes.jit import inlined, step
from bids_bayes.lanes.vectors import Lanes, each, get, if_less, put, sqrt


@step
def multiply(out: np.ndarray, left: np.ndarray, right: np.ndarray, transposed: bool) -> None:
    """`left @ right`, or `left.T @ right`, in blocks of two rows by four columns.

    The number of columns is a multiple of four. An odd last row is worked out twice.
    """
    rows, columns, inner = out.shape[0], out.shape[1], right.shape[0]
    across, along = (1, left.shape[1]) if transposed else (left.shape[1], 1)
    for i in range(0, rows, 2):
        below = min(i + 1, rows - 1)
        for j in range(0, columns, 4):
            a = b = c = d = e = f = g = h = each(0.0)
            for k in range(inner):
                top, bottom = (
                    get(left, i * across + k * along),
                    get(left, below * across + k * along),
                )
                first = k * right.shape[1] + j
                w, x, y, z = (
                    get(right, first),
                    get(right, first + 1),
                    get(right, first + 2),
                    get(right, first + 3),
                )
                a, b, c, d = a + top * w, b + top * x, c + top * y, d + top * z
                e, f, g, h = e + bottom * w, f + bottom * x, g + bottom * y, h + bottom * z
            _put_four(out, i * columns + j, a, b, c, d)
            _put_four(out, below * columns + j, e, f, g, h)


@inlined
def _put_four(out: np.ndarray, at: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    put(out, at, a)
    put(out, at + 1, b)
    put(out, at + 2, c)
    put(out, at + 3, d)


@step
def orthonormalise(vectors: np.ndarray, images: np.ndarray, pivots: int, least: Lanes) -> None:
    """Gram-Schmidt on the first `pivots` columns, which are also taken out of all later ones.

    `images` is a metric's matrix times `vectors`, or `vectors` itself, and stays so. A column
    whose squared length falls to `least` becomes zero.
    """
    rows, columns = vectors.shape[0], vectors.shape[1]
    for j in range(pivots):
        for k in range(j, columns):
            own, product = each(1.0), each(0.0)
            for i in range(rows):
                product += get(vectors, i * columns + j) * get(images, i * columns + k)
            if k == j:
                own, product = if_less(least, product, 1.0 / sqrt(product), 0.0), each(0.0)
            for i in range(rows):
                pivot, cell = i * columns + j, i * columns + k
                image = own * get(images, cell) - product * get(images, pivot)
                put(vectors, cell, own * get(vectors, cell) - product * get(vectors, pivot))
                put(images, cell, image)


@inlined
def add(array: np.ndarray, index: int, value: Lanes) -> None:
    put(array, index, get(array, index) + value)


@inlined
def project(
    out: np.ndarray,
    at: int,
    vector: np.ndarray,
    matrix: np.ndarray,
    rows: np.ndarray | range,
    shift: int,
) -> None:
    """The vector's product with each column, over `rows + shift`, written from `out[at]` on.

    The number of columns is a multiple of four: so many sums at once keep the multipliers busy.
    """
    columns = matrix.shape[1]
    for k in range(0, columns, 4):
        a = b = c = d = each(0.0)
        for row in rows:
            value, first = get(vector, row + shift), (row + shift) * columns + k
            a, b = a + value * get(matrix, first), b + value * get(matrix, first + 1)
            c, d = c + value * get(matrix, first + 2), d + value * get(matrix, first + 3)
        _put_four(out, at + k, a, b, c, d)
