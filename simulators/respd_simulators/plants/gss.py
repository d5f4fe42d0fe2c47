"""A closed vessel with a CO2 trap and a vent."""

from respd_simulators.two_phase import TwoPhasePlant

PLANT = TwoPhasePlant
