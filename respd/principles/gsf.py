"""Static gas, flowing liquid: as GSS, with the oxygen that the liquid carries in and out."""

from respd.principles._gas_phase import StaticGasPrinciple
from respd.settings.gas_phase import GsfSettings

PRINCIPLE = StaticGasPrinciple(GsfSettings)
