"""The time of one Jacobian product, and the memory bandwidth, for the cost model.

mpiexec -n P python product.py KERNEL N
"""

import json
import sys
import time

import numpy as np
from mpi4py import MPI

import fpdist
from fpdist.models.model import bind

world = MPI.COMM_WORLD


def median_time(work):
    times = []
    for _ in range(7):
        world.Barrier()
        start = time.perf_counter()
        work()
        world.Barrier()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


problem = bind(fpdist.McKeanVlasov(sys.argv[1], dim=2)).on((int(sys.argv[2]),) * 2, world)
u, out = problem.start(), problem.start()
phi = np.random.default_rng(world.rank).random(u.shape)  # every mode, so that none is passed over
derivative = problem.linearize(u, u.copy())
found = {
    "seconds": median_time(lambda: derivative.jacobian(phi, out)),
    "bytes_a_second": 2 * u.nbytes / median_time(lambda: np.add(u, 1, out=out)),
}
if world.rank == 0:
    print(json.dumps(found))
