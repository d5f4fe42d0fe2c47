"""Flowing gas, static liquid: the rate from the off-gas, or from the oxygen supplied."""

from respd.principles._gas_phase import FlowingGasPrinciple
from respd.settings.gas_phase import GfsSettings

PRINCIPLE = FlowingGasPrinciple(GfsSettings)
