"""The time to save a state, and to write as many bytes plainly. Both wait for the disk.

mpiexec -n P python saving.py N
"""

import json
import os
import sys
import tempfile
import time

import numpy as np
from mpi4py import MPI

import fpdist

world, n = MPI.COMM_WORLD, int(sys.argv[1])
model = fpdist.McKeanVlasov("-w(1,x) - w(1,y)", dim=2, kappa=10)
state = fpdist.solve(model, "exp(3cos(2x) + 3cos(2y))", n=n, stability=False)

with tempfile.TemporaryDirectory() as own:
    folder = world.bcast(own)
    start = time.perf_counter()
    state.save(f"{folder}/state")
    seconds = time.perf_counter() - start
    if world.rank == 0:
        values = np.random.default_rng(0).random(n * n)
        start = time.perf_counter()
        with open(f"{folder}/plain", "wb") as file:
            file.write(values)
            os.fsync(file.fileno())
        print(json.dumps({"seconds": seconds, "plain": time.perf_counter() - start}))
