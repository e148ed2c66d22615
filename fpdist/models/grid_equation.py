"""A model on a grid."""

from fpdist.models.problem import Problem

GridEquation = Problem
