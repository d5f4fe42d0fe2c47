"""Tracer tests: a plant's reactors as unequal tanks in series, after Coen et al. (1998)."""
