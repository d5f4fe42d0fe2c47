"""Biomethane potential over a group of bottles."""

from respd.assays.bmp.results import UNITS, evaluate_bmp
from respd.assays.bmp.setup import Bottle, arrange

__all__ = ["UNITS", "Bottle", "arrange", "evaluate_bmp"]
