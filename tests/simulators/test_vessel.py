import math

import numpy as np
import pytest

from respd_simulators.plants.lss import LssPlant, LssScenario
from respd_simulators.probe import Probe, ProbeSpec
from respd_simulators.sludge import Sludge, SludgeSpec


def oxygen_used(spec, hours, do_mg_l=6.0):
    sludge = Sludge(spec, 20.0)
    return sum(sludge.respire(do_mg_l, 1.0) for _ in range(int(hours * 3600)))


def test_a_dose_costs_its_cod_less_the_yield():
    spec = SludgeSpec(substrate_mg_l=20.0, slow_substrate_mg_l=10.0, b_h_per_d=0.0, b_a_per_d=0.0)
    assert oxygen_used(spec, 10) == pytest.approx(30 * (1 - 0.67), rel=0.01)


def test_nitrification_costs_4_33_g_per_g_nitrified():
    sludge = Sludge(SludgeSpec(ammonium_mg_l=5.0, b_h_per_d=0.0, b_a_per_d=0.0), 20.0)
    oxygen = sum(sludge.respire(6.0, 1.0) for _ in range(7200))
    assert sludge.nitrate == pytest.approx(5, rel=0.03)
    assert oxygen / sludge.nitrate == pytest.approx(4.33)


def test_oxygen_at_its_half_saturation_halves_endogenous_respiration():
    spec = SludgeSpec(nitrifiers_mg_l=0.0)
    unlimited = 0.8 * 0.2 * 1800 / 24 * 0.1
    assert oxygen_used(spec, 0.1, do_mg_l=0.1) == pytest.approx(unlimited / 2, rel=0.001)


def test_a_probe_trails_a_ramp_by_its_time_constant():
    spec = ProbeSpec(tau_s=10.0, noise_mg_l=0.0, resolution_mg_l=1e-6)
    probe = Probe(spec, 8.0, np.random.default_rng(0))
    for second in range(1, 201):
        probe.follow(8 - 0.01 * second, 1.0)
    assert probe.read() == pytest.approx(8 - 0.01 * 190, abs=1e-5)


def test_clean_water_reaerates_exponentially():
    clean = SludgeSpec(heterotrophs_mg_l=0.0, nitrifiers_mg_l=0.0)
    plant = LssPlant({}, LssScenario(sludge=clean, kla_per_h=36.0, initial_do_mg_l=1.0))
    plant.outputs["air"] = 1
    plant.advance(104)  # 100 s of full transfer, as bubbles take 4 s to form
    deficit = (plant.saturation_mg_l - plant.do_mg_l) / (plant.saturation_mg_l - 1)
    assert deficit == pytest.approx(math.exp(-1), rel=1e-4)
