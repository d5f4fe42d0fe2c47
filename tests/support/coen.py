"""Coen's on-line sequence through the whole daemon, on sludge with three substrate fractions."""

import asyncio

import numpy as np

from respd_simulators.families.kinetics import CoenSludge
from respd_simulators.sludge import SludgeSpec
from tests.support.analyser import Analyser, analyser_config
from tests.support.configs import merged
from tests.support.node import START_UNIX_S
from tests.support.virtual_time import run_virtual

BIOMASS_MG_L = 2000.0
_HELD = {"respirometer": "r1", "fix": {"x_h0": BIOMASS_MG_L}}
_CHANGES = {
    "respirometers": {"r1": {"poll_s": 2.0}},
    "fits": {
        "wastewater": _HELD | {"model": "triple_monod", "labels": ["sample"]},
        "acetate": _HELD | {"model": "monod", "labels": ["calibration"]},
    },
    "simulation": {
        "r1": {"pumps": {"sample": {"substrate_mg_l": 0.0, "slow_substrate_mg_l": 2000.0}}}
    },
}


def analyser(folder, changes=None, **programs):
    """Make it inside `run_virtual`."""
    bench = Analyser(analyser_config(folder, merged(_CHANGES, changes or {}), **programs))
    sludge = CoenSludge(SludgeSpec(heterotrophs_mg_l=BIOMASS_MG_L), 20.0)
    bench.plant.sludge = bench.plant.liquor._sludge = sludge
    return bench


def run_sequence(folder, hours, changes=None, **programs):
    async def run():
        bench = analyser(folder, changes, **programs)
        async with bench.running():
            await asyncio.sleep(hours * 3600)
        return bench

    return run_virtual(run())


def true_fractions(bench, result):
    """In what was dosed for this result."""
    doses = bench.plant.sludge.doses
    return np.array(min(doses, key=lambda d: abs(START_UNIX_S + d[0] - result["clock_s"]))[1])
