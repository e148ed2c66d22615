"""Several species: the options that say how many there are, and how each acts on each."""

from typing import Any

import numpy as np

from fpdist.errors import InputError
from fpdist.models.drift_diffusion import DriftDiffusion
from fpdist.models.interaction import Interaction
from fpdist.models.mckean_vlasov import McKeanVlasov
from fpdist.models.model import Model
from fpdist.models.setup import Setup
from fpdist.reading.matrix import for_each, is_matrix, square
from fpdist.space.layout import Shape


class _SeveralSpecies(DriftDiffusion):
    """It only reads more: the map is that of McKean-Vlasov."""

    accepts = (*DriftDiffusion.accepts, "coupling", "coupling_file", "shares", "diffusivities")

    def _read_interaction(self) -> Interaction:
        from fpdist.reading.coupling_options import read_coupling  # other models start sooner

        sources = [[self.kernel_options]]
        [(option, given), *more] = self.kernel_options.items()
        if not more and option != "kernel_file" and is_matrix(given):
            rows = square(given, f"a matrix of kernels, as -{option},")
            sources = [[{option: entry} for entry in row] for row in rows]
        matrix, self._notes = read_coupling(self.given)
        if matrix is None and len(sources) > 1:
            matrix = np.ones((len(sources),) * 2)
        elif matrix is None:
            raise InputError('a mixture needs -coupling, as in "1,0.5;0.5,1", or -coupling_file.')
        if len(sources) not in (1, len(matrix)):
            raise InputError(
                f"there are kernels for {len(sources)} species, and a coupling for {len(matrix)}."
            )
        return Interaction(sources, matrix, self)

    def _components(self, model: type[Model]) -> Shape:
        return (self.interaction.count,)

    def _typed_potentials(self) -> list[Any]:
        return for_each(self.given.get("potential", "0"), self.count, "the potential", ";")

    def notes(self, setup: Setup) -> list[str]:
        return self._notes + super().notes(setup)


class Mixture(McKeanVlasov):
    """Mixture(kernel="-w(1)", coupling="1,0.5;0.5,1", kappa=3, ...).

    `coupling` is such a text, or a matrix of numbers or formulas; or give `coupling_file`.
    `shares` and `diffusivities` have an entry for each species. `kernel` may be a matrix, and
    `potential` a list. The other options are those of McKeanVlasov.
    """

    _title, _kind = "mixture", _SeveralSpecies
