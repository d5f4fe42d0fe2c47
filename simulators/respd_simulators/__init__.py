"""Vessels with biology, and instruments that speak real bytes."""
