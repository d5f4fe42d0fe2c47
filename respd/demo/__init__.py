"""Simulators, a broker and the daemon together."""
