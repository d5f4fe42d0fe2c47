"""Static gas, static liquid: the rate from the oxygen that a closed headspace loses."""

from respd.principles._gas_phase import StaticGasPrinciple
from respd.settings.gas_phase import GssSettings

PRINCIPLE = StaticGasPrinciple(GssSettings)
