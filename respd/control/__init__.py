"""Cycles, output limits and commands, as state machines that are handed the time."""
