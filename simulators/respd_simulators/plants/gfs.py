"""A vessel that is sparged, or closed and topped up with oxygen."""

from respd_simulators.two_phase import TwoPhasePlant

PLANT = TwoPhasePlant
