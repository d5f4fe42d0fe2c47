"""Optional parts of a node: one module each, whose `build(Surroundings)` gives a `Part` or None."""
