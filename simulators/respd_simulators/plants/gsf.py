"""A closed headspace over liquid that flows through."""

from respd_simulators.two_phase import TwoPhasePlant

PLANT = TwoPhasePlant
