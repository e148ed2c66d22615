"""Reaching, refining, describing, comparing and counting states."""
