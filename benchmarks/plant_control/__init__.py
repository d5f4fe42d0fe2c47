"""Closes the loops of `examples/control` around simulated plants."""
