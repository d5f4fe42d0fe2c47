"""Biochemical oxygen demand from dilution bottles, pressure heads and BOD curves."""
