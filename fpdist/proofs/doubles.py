"""What Estimates 7 to 9 assume of arithmetic in doubles."""

UNIT_ROUNDOFF = 2.0**-53  # the relative error of one operation
EXP_ERROR = 2.0**-48  # those of NumPy's exp and log are below this
PAD = 2.0**-49  # covers the rounding of a few operations on coordinates, which are at most 1
