"""What a proof reads: a Gibbs problem with linear diffusion, as typed and before any rounding."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Typed:
    """With an entry for each species, or each pair. Numbers may be the text of a formula."""

    kernels: Sequence[Sequence[Any]]  # of Kernel
    potentials: Sequence[Any]  # of Formula, or functions
    coupling: Sequence[Sequence[Any]] = ((1,),)
    shares: Sequence[Any] = (1,)
    diffusivities: Sequence[Any] = (1,)
