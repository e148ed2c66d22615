"""The commands as functions. They know no particular model and print nothing."""
