"""Fields without structure, which are the same on any number of ranks."""

import math

import numpy as np

from fpdist.space.layout import Layout, Shape

_MIXING = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


def white_noise(layout: Layout, components: Shape, seed: int) -> np.ndarray:
    """This rank's share of a field whose values are spread evenly between -1/2 and 1/2.

    Each is a hash of its place in the whole field, so that no rank needs the others' values.
    """
    shape = components + layout.shape
    index = np.ix_(*map(range, components), *(range(s.start, s.stop) for s in layout.slices))
    bits = np.ravel_multi_index(index, shape).astype(np.uint64)
    bits += np.uint64((seed + 1) * math.prod(shape) % 2**64)
    for _ in range(2):
        bits *= _MIXING
        bits ^= bits >> np.uint64(31)
    return bits.view(np.int64) / 2.0**64
