"""Plain records and their files."""
