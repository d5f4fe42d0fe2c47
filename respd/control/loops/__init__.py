"""Control loops for the plant: their blocks, and their modes and limits."""
