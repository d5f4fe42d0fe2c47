"""Assays: from curves and a set-up to results. No I/O."""
