"""The names of the coordinates, which formulas, files and pictures share."""

AXES = ("x", "y", "z")
