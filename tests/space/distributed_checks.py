"""Run under mpiexec by test_parallel.py: operators on split grids against plain NumPy."""

import itertools

import numpy as np

from fpdist import McKeanVlasov, Neural
from fpdist.models.model import bind
from fpdist.parallel import mpi
from fpdist.space import blocked, convolution
from fpdist.space.grid import Grid
from fpdist.space.torus import Torus

random = np.random.default_rng(0)


def direct_sum(grid, kernel, u):
    points = [x.ravel() for x in np.meshgrid(*grid.axes, indexing="ij")]
    return (grid.cell * kernel(*(x[:, None] - x for x in points)) @ u.ravel()).reshape(u.shape)


def check_convolution(shape):
    """A kernel with every mode of the grid, and one with so few that the transform truncates."""
    lengths = (2.0, 3.0, 1.5)[: len(shape)]
    samples = random.normal(size=shape)
    samples += np.roll(np.flip(samples), 1, range(len(shape)))

    def full(*offsets):
        places = zip(offsets, shape, lengths, strict=True)
        return samples[tuple(np.rint(x * n / a + n / 2).astype(int) % n for x, n, a in places)]

    def narrow(*offsets):
        return 1 + np.cos(sum(2 * np.pi * x / a for x, a in zip(offsets, lengths, strict=True)))

    cases = [(narrow, narrow)] if min(shape) > 2 else []
    cases += [(samples, full)] if all(n % 2 == 0 for n in shape) else []
    for kernel, pointwise in cases:
        model = (
            bind(McKeanVlasov(kernel, dim=len(shape), length=lengths)).on(shape, mpi.world()).map
        )
        noise = random.normal(size=shape)
        # The high modes of a smooth field are passed over, but not faint ones, in any units.
        wave = np.cos(2 * np.pi * np.arange(shape[-1]) / shape[-1])
        smooth = noise[..., :1] * wave + 1
        for u in (smooth, smooth + 1e-11 * noise, noise):
            expected = direct_sum(model.grid, pointwise, u)[model.grid.slices]
            for unit in (1, 1e-155, 1e155):
                with np.errstate(all="ignore"):
                    found = model.convolve(unit * u[model.grid.slices]) / unit
                np.testing.assert_allclose(found, expected, rtol=0, atol=2e-13)
            rough = model.convolution(u[model.grid.slices], error=1e-8)
            np.testing.assert_allclose(rough, expected, rtol=0, atol=1e-7)


def check_box(shape):
    """cos(x + y / 2) repeats on the doubled box, and not on the box: wrapping would show."""
    model = McKeanVlasov("cos(x + y/2)", dim=2, length=(np.pi, 2 * np.pi), domain="box")
    model, u = bind(model).on(shape, mpi.world()).map, random.normal(size=shape)
    expected = direct_sum(model.grid, lambda x, y: np.cos(x + y / 2), u)[model.grid.slices]
    np.testing.assert_allclose(model.convolve(u[model.grid.slices]), expected, atol=1e-12)


def check_derivative(model):
    equation = bind(model).on((13, 10), mpi.world())
    model = equation.map.hooks.model
    u, phi = (0.1 + 0.05 * random.normal(size=(2, 13, 10)))[(slice(None), *model.grid.slices)]
    differences = (model.map(u + 1e-5 * phi) - model.map(u - 1e-5 * phi)) / 2e-5
    np.testing.assert_allclose(model.derivative(u, phi), differences, atol=1e-9)
    assert model.grid.max(np.abs(differences)) > 1e-4


def check_resampling(shapes, along_x):
    """The last grid is whole on every rank."""

    def field(grid):
        x, y, *z = (2 * np.pi * p for p in grid.points)
        return grid.full(np.cos(along_x * x + 2 * y + sum(z) + 1) + np.sin(2 * along_x * x))

    torus = Torus((1,) * len(shapes[0]))
    grids = [Grid(torus, shape, mpi.world()) for shape in shapes[:-1]]
    grids.append(Grid(torus, shapes[-1]))
    for source, target in itertools.product(grids, repeat=2):
        np.testing.assert_allclose(
            target.resampled(field(source), source), field(target), atol=1e-13
        )


PLANES = [(12, 10), (13, 17), (31, 8), (4, 4), (6, 2)]
for blocked_from in (convolution.BLOCKED_FROM, 0):
    # The second time by the path of large grids, in blocks that do not divide these.
    convolution.BLOCKED_FROM, blocked._BLOCK, blocked._STRIP = blocked_from, 50, 60
    blocked._LEAST_WIDTH, blocked._TILE, blocked._FIRST_STORED = 2, 5, 1
    for shape in [(14,), (15,), *PLANES, (6, 4, 8), (7, 9, 5), (2, 2, 6), (8, 8, 4)]:
        check_convolution(shape)
    for shape in [(9, 12), (16, 7)]:
        check_box(shape)
for options in [
    {},
    {"diffusion": "fermi"},
    {"diffusion": "bose"},
    {"diffusion": "power", "exponent": 0.6},
    {"diffusion": "power", "exponent": 2.5},
    {"domain": "box", "potential": "x^2 + y"},
]:
    check_derivative(McKeanVlasov("tophat(0.7)", dim=2, **options))
check_derivative(Neural("9*tophat(0.7)", dim=2, sigma=0.3, input=0.5))
check_resampling([(8, 9), (21, 16), (8, 30), (12, 7)], 1)
check_resampling([(8, 8, 4), (12, 9, 10), (8, 16, 5), (7, 7, 7)], 1)
check_resampling([(2, 8, 6), (3, 12, 9), (9, 9, 8), (2, 7, 4)], 0)  # pencils, from three ranks on
if mpi.rank() == 0:
    print("checked on", mpi.world().size)
