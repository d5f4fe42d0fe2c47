"""Flowing gas, flowing liquid: as GFS, with the oxygen that the liquid carries in and out."""

from respd.principles._gas_phase import FlowingGasPrinciple
from respd.settings.gas_phase import GffSettings

PRINCIPLE = FlowingGasPrinciple(GffSettings)
