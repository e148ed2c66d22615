"""A domain in one file: an interval with walls, on Gauss-Legendre points of unequal volumes.

Once this file is imported, `McKeanVlasov(domain="interval", ...)` solves on it. A field is a
polynomial, and W*u is Gauss's rule, which suits smooth kernels.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_legendre

from fpdist import InputError
from fpdist.space.convolution import Convolution
from fpdist.space.domain import Domain

gauss = cache(roots_legendre)  # the nodes and the weights of so many points, between -1 and 1


class Interval(Domain):
    name = "interval"
    dims = (1,)
    most_points = 1024  # the convolution is a full matrix

    def coordinates(self, shape):
        return (gauss(shape[0])[0] * self.lengths[0] / 2,)

    def volumes(self, shape):
        return gauss(shape[0])[1] * self.lengths[0] / 2

    def convolution(self, grid, symbol):
        if symbol.function is None:
            raise InputError("on an interval, give the kernel as a function of x.")
        return Quadrature(grid, symbol.function)

    def resample(self, u, source, target):
        return legendre.legval(gauss(target.size)[0], series(u)[: target.size])

    def amplitudes(self, lines):
        return np.abs(series(lines))


def series(u):
    """The Legendre coefficients of the polynomial through u, along its last axis."""
    count = u.shape[-1]
    nodes, weights = gauss(count)
    return (u * weights) @ legendre.legvander(nodes, count - 1) * (np.arange(count) + 0.5)


class Quadrature(Convolution):
    """The sum of W(x - y) u(y) over the points y, each with its volume."""

    def __init__(self, grid, kernel):
        (x,) = grid.axes
        self.grid = grid
        self.weighted = kernel([x[:, None] - x]) * grid.domain.volumes(grid.shape)

    def product(self, u, spare, error):
        return self.weighted @ u
