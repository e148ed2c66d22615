"""A model at one set of parameter values, before a grid is chosen."""

from fpdist.models.problem import Problem

Setup = Problem
