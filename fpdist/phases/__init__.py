"""Phase diagrams: the lines of transitions in a plane of two parameters, and where they meet."""
