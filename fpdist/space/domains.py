"""The domains, by name."""

from fpdist.space.box import Box
from fpdist.space.torus import Torus

DOMAINS = {kind.name: kind for kind in (Torus, Box)}
