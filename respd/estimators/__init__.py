"""Samples in, rates and results out: the same code for the daemon and for files."""
