"""The command line: options in, calls, progress and tables out."""
