from fpdist import McKeanVlasov
from fpdist.models.model import bind
from fpdist.space.transform import all_modes


def symbol(top, kernel=None, dim=1, **options):
    """The symbol up to the mode `top` along each axis, and the modes."""
    band = (top,) * dim
    modes = all_modes(band)
    return bind(McKeanVlasov(kernel, dim=dim, **options)).on((4,) * dim).map.symbols[0](
        modes, band
    ), modes
