"""How long the steps along a curve are. Lengths are relative to the state's norm and the ranges."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class StepControl:
    """The tolerances of a follower."""

    first: float
    longest: float
    shortest: float  # a curve that needs a shorter step is lost
    turn: float  # the angle by which the tangent may turn; more, and the curve may be another
    corner: float  # the same where states have kinks, since no step is short enough for a corner
    cornered: float  # a step shorter than this is taken to be at a corner too
    growth: float  # the greatest factor from one step to the next
    most_steps: int
    safety: float = 0.8  # the share of the allowed turn that the next step aims at

    def after_success(self, h: float, strain: float, farthest: float = 1.0) -> float:
        """The step after one of length h, which used the share `strain` of its allowed turn.

        Beyond the ranges, steps grow in proportion to the `farthest` coordinate.
        """
        factor = min(self.growth, self.safety / strain if strain else math.inf)
        return min(self.longest * max(1, farthest), h * factor)

    def after_failure(self, h: float) -> float:
        """The step to try after one of length h has failed."""
        return h / 2


# The longest steps keep pictures smooth.
BRANCH = StepControl(
    first=0.01,
    longest=0.06,
    shortest=1e-7,
    turn=0.25,
    corner=1.25,
    cornered=1e-4,
    growth=1.6,
    most_steps=3000,
)
LOCUS = StepControl(
    first=0.01,
    longest=0.05,
    shortest=1e-5,
    turn=0.45,
    corner=0.45,
    cornered=0.0,
    growth=1.5,
    most_steps=2000,
)
