"""Plain records, their files and their pictures."""
