"""Ranks, launchers and threads."""
