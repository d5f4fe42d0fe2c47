"""A sparged tank with liquid flowing through."""

from respd_simulators.two_phase import TwoPhasePlant

PLANT = TwoPhasePlant
