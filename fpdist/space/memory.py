"""Refusing a grid that cannot fit, before anything is allocated."""

import math
import os
import resource
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from fpdist.errors import InputError
from fpdist.space.grid import Grid
from fpdist.space.layout import SMALL

# Bytes a point: to verify and save a state, for Newton's method with a short GMRES basis, and
# for SLEPc's basis with the eigenvectors that are kept.
TO_VERIFY, TO_SOLVE, FOR_EIGENVALUES = 48, 200, 520


def available() -> float:
    """Bytes that this node, or this job's share of it, can still give."""
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with suppress(OSError, IndexError, ValueError):
        free = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        limits.append(1024 * int(free))
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2])
        for folder in (group, *group.parents):
            for name in ("{}/memory.max", "/memory{}/memory.limit_in_bytes"):
                with suppress(OSError, ValueError):
                    limits.append(int(Path("/sys/fs/cgroup" + name.format(folder)).read_text()))
    return min(limits)


def require(grid: Grid, bytes_a_point: int) -> None:
    if grid.size <= SMALL:
        return
    if grid.domain.span > 1:  # the padded transform
        bytes_a_point += 28 * grid.domain.span**grid.dim
    mine = float(math.prod(grid.local_shape)) * bytes_a_point
    needed = mine
    if grid.split:
        node = grid.comm.Split_type(MPI.COMM_TYPE_SHARED)
        needed = node.allreduce(mine)
        node.Free()
    options = [(needed, available())]
    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        options.append((mine, limit))
    options = [pair for pairs in grid.comm.allgather(options) for pair in pairs]
    needed, free = max(options, key=lambda pair: pair[0] / pair[1])
    if needed > free:
        points = " x ".join(map(str, grid.shape))
        raise InputError(
            f"a grid of {points} points needs about {needed / 1e9:.3g} GB of memory here, "
            f"and {free / 1e9:.3g} GB is available. Lower -n, or use more nodes."
        )
