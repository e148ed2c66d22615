"""The time of one step of a descent, the share of it that is transforms, and the peak memory.

mpiexec -n P python steps.py SIDE N STEPS
"""

import json
import math
import resource
import sys
import time

from mpi4py import MPI

import fpdist
from fpdist.models.model import bind
from fpdist.solvers.minimiser import minimise
from fpdist.states.guess import Flat, Noisy

side, n, steps = map(int, sys.argv[1:])
model = fpdist.McKeanVlasov("exp(-r^4)", dim=2, kappa=7, length=side, mass=side**2)
equation = bind(model).on((n, n), MPI.COMM_WORLD)
convolution, spent = equation.map.convolution, []


def timed(*arguments, product=convolution.product):
    start = time.perf_counter()
    result = product(*arguments)
    spent.append(time.perf_counter() - start)
    return result


convolution.product = timed
u, began = Noisy(Flat(), 0.06, 0).on(equation), time.perf_counter()
end = minimise(equation, equation.map.energy, u, lambda at: math.inf if at.steps >= steps else 0)
seconds = time.perf_counter() - began
if MPI.COMM_WORLD.rank == 0:
    memory = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    found = {"seconds": seconds / end.steps, "transforms": sum(spent) / seconds, "memory": memory}
    print(json.dumps(found))
