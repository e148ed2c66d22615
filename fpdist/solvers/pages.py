"""PETSc's work vectors on huge pages, as NumPy's large arrays are.

Where Linux gives those only on request, the first touch of small pages takes a seventh of a large
solve. A fresh mapping also costs nothing until it is written to.
"""

import ctypes
import mmap
from contextlib import suppress
from typing import Any

import numpy as np

from fpdist.solvers.petsc import PETSc

_DUPLICATE = 0  # VECOP_DUPLICATE
_NO_MEMORY, _FAILED = 55, 76  # PETSc's codes
_Operation = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.POINTER(ctypes.c_void_p))
_set_operation: Any = getattr(ctypes.CDLL(PETSc.__file__), "VecSetOperation", None)


def duplicate_on_huge_pages(*vectors: Any) -> Any:
    """For vectors of one layout, and their duplicates. Keep the result while a solver uses them."""
    if not (_set_operation and hasattr(mmap, "MADV_HUGEPAGE")):
        return None
    sizes, comm = vectors[0].getSizes(), vectors[0].getComm()

    @_Operation
    def duplicate(original: int, result: Any) -> int:
        try:
            copy = PETSc.Vec().createWithArray(_zeros(sizes[0]), sizes, comm=comm)
        except (MemoryError, OSError):
            return _NO_MEMORY
        except BaseException:  # ctypes would report success
            return _FAILED
        _set_operation(ctypes.c_void_p(copy.handle), _DUPLICATE, duplicate)
        result[0] = copy.handle
        copy.incRef()  # for PETSc, which is then its only owner
        copy.destroy()
        return 0

    for vector in vectors:
        _set_operation(ctypes.c_void_p(vector.handle), _DUPLICATE, duplicate)
    return duplicate


def _zeros(size: int) -> np.ndarray:
    memory = mmap.mmap(-1, 8 * size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    with suppress(OSError):  # a kernel without huge pages
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory)
