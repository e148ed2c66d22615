"""One run: its settings, folder and provenance, and the result that a user holds."""
