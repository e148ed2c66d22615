"""What counts as small along a branch. Lengths are relative to the range and to the state."""

ROUNDING = 1e-13  # of a coordinate, or of an eigenvalue near 1
CORRECTED = 1e-12  # the corrector's own error, below which no root search gains
ROOT = 1e-10  # of a step: a root this exact moves the point by no more than that error
SAME_VALUE = 1e-9  # two solves at one place differ by less, even beside a fold
FAINT = 1e-7  # the error of a resolved state's eigenvalues, and of the parts of its tangent
SAME_POINT = 1e-6  # two passes locate one special point to this
EXTRAPOLATED = 1e-5  # the error of a point that was found from its neighbours alone
ASIDE = 1e-3  # far enough from a singular point for Newton's method, too near to pass another
MINOR = 1e-3  # of a unit vector: a part this small is the error of the others
NEAR = 0.01  # a prediction further off than this belongs to another curve
FINE = 0.01  # a singular point of a branch is located by interpolation, over a step this long
STEADY = 0.1  # where the parameter moves at this share of the arclength, no fold is near
