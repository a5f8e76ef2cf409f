"""Random numbers for each lane, from a counter and the lane's own key.

A stream is a (3, LANES) uint32 array: two rows of keys, and the counter at the start of the third.
"""

import numpy as np

from bids_bayes.jit import inlined
from bids_bayes.lanes.vectors import LANES, Lanes, each, hashed_uniform, if_less, log, sqrt

# The inverse error function in single precision (Giles 2011), highest power first.
_CENTRE = (
    *(2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087),
    *(-0.00125372503, -0.00417768164, 0.246640727, 1.50140941),
)
_TAIL = (
    *(-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773),
    *(-0.0076224613, 0.00943887047, 1.00167406, 2.83297682),
)


def new_streams(count: int, rng: np.random.Generator) -> np.ndarray:
    streams = rng.integers(2**32, size=(count, 3, LANES), dtype=np.uint32)
    streams[:, 2] = 0
    return streams


@inlined
def uniform(stream: np.ndarray) -> Lanes:
    stream[2, 0] += np.uint32(1)
    return hashed_uniform(stream, stream[2, 0])


@inlined
def gumbel(stream: np.ndarray) -> Lanes:
    """Added to log probabilities, it makes the largest a draw from them."""
    return 0.0 - log(1e-9 - log(uniform(stream)))


@inlined
def normal(stream: np.ndarray) -> Lanes:
    share = uniform(stream)
    depth = 0.0 - log(4.0 * share * (1.0 - share))
    near, far = depth - 2.5, sqrt(if_less(depth, 5.0, 5.0, depth)) - 3.0
    centre = tail = each(0.0)
    for power in range(9):
        centre, tail = centre * near + _CENTRE[power], tail * far + _TAIL[power]
    return 2**0.5 * (2.0 * share - 1.0) * if_less(depth, 5.0, centre, tail)
