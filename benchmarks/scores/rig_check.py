"""Scores what `rig_check` finds in simulated vessels with ordinary probes."""

import numpy as np

from benchmarks.scores.lsf import rms
from benchmarks.tables import print_table
from respd.base.samples import Sample
from respd.features.rig_check.procedure import OutputLimits
from respd.features.rig_check.vessel import VesselCheck
from respd.principles.lss.settings import LssSettings
from respd_simulators.plants.lss import LssPlant, LssScenario
from respd_simulators.probe import ordinary_probe
from respd_simulators.sludge import SludgeSpec

LEAST_COVERED_PCT, LEAST_DO_MG_L = 85, 0.5
WATER = SludgeSpec(heterotrophs_mg_l=0.0, nitrifiers_mg_l=0.0)
RESTING = SludgeSpec(nitrifiers_mg_l=0.0, k_oh_mg_l=0.4)
FED = LssScenario().sludge


def check(scenario, liquid="sludge", limits=None, each_poll=None, s_star_mg_l=None, **changes):
    """Check a simulated vessel. Return the report, the time that it took, and the lowest true DO.

    `each_poll` is called with the plant and the name of the step, and may interfere. The
    saturation DO is that of clean water, unless `s_star_mg_l` is given.
    """
    table = {"poll_s": 2.0, "temperature_c": 20.0, "barometer_hpa": 1013.25} | changes
    settings = LssSettings(principle="lss", **{k: v for k, v in table.items() if v is not None})
    plant = LssPlant(settings.model_dump(), scenario)
    plant.saturation_mg_l = s_star_mg_l or plant.saturation_mg_l
    plant.outputs, plant.longest_step_s = {settings.switch: 1.0}, 1.0
    procedure, lowest_mg_l = VesselCheck(settings, liquid, 1.0, limits or OutputLimits()), np.inf
    while progress := procedure.progress:
        if each_poll:
            each_poll(plant, progress.step)
        sample = Sample(plant.time_s, {"do_mg_l": plant.measure("do"), **plant.outputs})
        plant.outputs |= procedure.step(sample).outputs
        plant.advance(plant.time_s + settings.poll_s)
        lowest_mg_l = min(lowest_mg_l, plant.do_mg_l)
    return procedure.report(settings.probe_span_sd_pct / 100), plant.time_s, lowest_mg_l


def sparge(plant, step):
    """Strip oxygen with nitrogen, as an operator does when a water blank asks for it."""
    if step == "lower_do" and 30 < plant.time_s < 200:
        plant.do_mg_l += 0.03 * (2.0 - plant.do_mg_l)


def report(seeds):
    rows, all_met = [], True
    for site in ("lab", "plant"):
        for name, sludge in {"resting sludge": RESTING, "fed sludge": FED, "water": WATER}.items():
            runs, is_water = [], sludge is WATER
            for seed in seeds:
                random = np.random.default_rng(seed)
                probe, surface = ordinary_probe(site, random), random.uniform(0, 1)
                truth = {"surface_kla_per_h": surface, "kla_per_h": random.uniform(25, 60)}
                scenario = LssScenario(seed=seed, probe=probe, sludge=sludge, **truth)
                found, duration_s, lowest_mg_l = (
                    check(scenario, "water", each_poll=sparge) if is_water else check(scenario)
                )
                figure = found.figures.get
                errors = (
                    figure("surface_kla_per_h", np.nan) - surface,
                    figure("span", np.nan) - probe.span,
                )
                alarmed = found.verdict in ("needs_attention", "incomplete")
                sd = figure("surface_kla_sd", np.nan)
                runs.append((*errors, sd, alarmed, duration_s / 60, lowest_mg_l))
            surface, span, sd, alarmed, minutes, lowest = np.array(runs).T
            known, covered_pct = np.isfinite(sd), 100 * np.mean(np.abs(surface) <= 1.96 * sd)
            met = covered_pct >= LEAST_COVERED_PCT and lowest.min() >= LEAST_DO_MG_L
            all_met &= met
            figures = (
                *(f"{x:.2f}" for x in (rms(surface[known]), np.median(sd[known]))),
                f"{covered_pct:.0f}",
                f"{100 * rms(span[known]):.1f}",
                f"{alarmed.sum():.0f}",
                f"{np.median(minutes):.0f}",
                f"{lowest.min():.2f}",
            )
            rows.append((f"{site}, {name}", *figures, "met" if met else "missed"))
    headings = ("surface RMS", "its sd", "cover %", "span RMS %", "not passed", "min", "lowest DO")
    print_table(f"rig_check, {len(seeds)} sound rigs of each kind", ("rig", *headings, ""), rows)
    return all_met
