"""From a kernel to its symbol."""
