"""Enclosures in ball arithmetic. docs/proofs.md states and proves each estimate, by number."""
