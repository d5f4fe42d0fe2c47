"""Solubility, gas laws and units."""
