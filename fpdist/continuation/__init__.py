"""Branches in one parameter, and curves of special points in two."""
