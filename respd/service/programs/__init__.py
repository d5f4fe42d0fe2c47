"""Runs programs on a respirometer, and the long commands that are programs of one step."""
