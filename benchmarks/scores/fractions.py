"""The direct fractionation, activity and deduced-variable assays on simulated sludge.

Each case draws a sludge and a wastewater, and gives a result's fields with their true values.
"""

import numpy as np

from benchmarks.tables import print_table
from respd.assays.aerobic import nitrogen_series
from respd.assays.aerobic.activity.settings import NurSettings
from respd.assays.aerobic.experiment import Addition, Experiment, aerobic_assay_type
from respd.assays.aerobic.fractionation.settings import NitrateFractionsSettings
from respd.base.contents import Contents
from respd.base.samples import Trace
from respd.principles.lfs.principle import PRINCIPLE
from respd.principles.lfs.settings import LfsSettings
from respd_simulators.families.batch import Dose, Feed, run
from respd_simulators.probe import Probe, ProbeSpec
from respd_simulators.sludge import Liquid, SludgeSpec

VOLUME_L, VSS_G_L = 2.0, 2.5
RESPIROMETER = LfsSettings(principle="lfs", volume_l=VOLUME_L, vss_g_l=VSS_G_L)
ATU = Liquid(atu_mg_l=10_000)
AMMONIUM_THEN_ATU = [
    Dose(2400, "ammonium", 0.02, Liquid(ammonium_mg_l=2000)),
    Dose(4500, "atu", 0.002, ATU),
]
# The yield is the simulator's, so that the figures show the error of the method alone.
KNOWN = {"y_h_sd": 0.0}
KNOWN_FRACTIONS = {**KNOWN, "storage_sd_pct": 0.0}
KNOWN_DECAY = {**KNOWN, "b_h_sd": 0.0, "nitrification_inhibited": True}


def sampled(course, random, every_s):
    """Means over the time between rates, with 0.3 mg/L/h and 0.5 % of noise."""
    rows = round(every_s / (course.time_s[1] - course.time_s[0]))
    whole = len(course.time_s) // rows * rows
    time_s, rate = (
        values[:whole].reshape(-1, rows).mean(axis=1)
        for values in (course.time_s + course.time_s[1] / 2, course.r_o2_mg_l_h)
    )
    sd = np.hypot(0.3, 0.005 * rate) * min(1, rate.min() / 5)
    return [
        {"time_s": t, "r_o2_mg_l_h": r, "r_o2_sd": s, "quality": "good", "flags": []}
        for t, r, s in np.c_[time_s, random.normal(rate, sd), sd].tolist()
    ]


def aerated(course, doses, random, kla_per_h=40.0):
    """What a probe reads in an aerated vessel whose air is off for a while at the start."""
    step_s = course.time_s[1]
    air = 1.0 - ((course.time_s >= 600) & (course.time_s < 1100))
    do_mg_l, readings = 9.0 - course.r_o2_mg_l_h[0] / kla_per_h, []
    probe = Probe(ProbeSpec(tau_s=10.0, noise_mg_l=0.02), do_mg_l, random)
    for on, rate in zip(air.tolist(), course.r_o2_mg_l_h.tolist(), strict=True):
        readings.append(probe.read())
        for _ in range(5):
            do_mg_l += (on * kla_per_h * (9.0 - do_mg_l) - rate) * step_s / 5 / 3600
            probe.follow(do_mg_l, step_s / 5)
    dosed = sum((course.time_s == dose.time_s) * dose.volume_l for dose in doses)
    return Trace(course.time_s, {"do_mg_l": np.array(readings), "air": air, "dose_l": dosed})


def observed(course, doses, random, every_s):
    """Rates every so often; or, with `None`, those that the LFS estimator finds in DO."""
    if every_s:
        rates = sampled(course, random, every_s)
    else:
        found = PRINCIPLE.analyze(aerated(course, doses, random), RESPIROMETER)
        rates = [
            {"time_s": r.time_s, **r.fields} for r in found if getattr(r, "type", "") == "rate"
        ]
    additions, vessel_l = [], VOLUME_L
    for dose in doses:
        vessel_l += dose.volume_l
        share = VOLUME_L / vessel_l
        additions.append(
            Addition(dose.time_s, dose.label, dose.volume_l, vessel_l, Contents(), share)
        )
    return Experiment(RESPIROMETER, rates, additions)


def evaluate(name, experiment, **settings):
    assay = aerobic_assay_type(name)
    return [r.fields for r in assay(assay.settings_type(**settings)).evaluate(experiment)]


def sludge(random, **changes):
    drawn = {
        "heterotrophs_mg_l": random.uniform(1200, 2200),
        "nitrifiers_mg_l": random.uniform(70, 130),
        "k_s_mg_l": random.uniform(1, 4),
        "k_h_per_d": random.uniform(2, 4),
        "ammonium_mg_l": 0.03,
    }
    return SludgeSpec(**drawn | changes)


def wastewater(random, **more):
    ready, slow = random.uniform(80, 160), random.uniform(120, 240)
    return Liquid(substrate_mg_l=ready, slow_substrate_mg_l=slow, **more)


def fractions(random, every_s):
    water = wastewater(random)
    doses = [Dose(2400, "sample", 0.6, water)]
    course = run(sludge(random, nitrifiers_mg_l=0), doses, 2400 + 5 * 3600)
    experiment = observed(course, doses, random, every_s)
    (fields,) = evaluate("fractions", experiment, nitrification_inhibited=True, **KNOWN_FRACTIONS)
    return fields, {"s_b_mg_l": water.substrate_mg_l, "xc_b_mg_l": water.slow_substrate_mg_l}


def ammonium(random, every_s):
    water = wastewater(random, ammonium_mg_l=random.uniform(30, 50))
    doses = [
        Dose(2400, "sample", 0.4, water),
        Dose(20400, "atu", 0.002, ATU),
        Dose(22800, "sample", 0.4, water),
    ]
    experiment = observed(run(sludge(random), doses, 40800), doses, random, every_s)
    fields = evaluate("fractions", experiment, **KNOWN_FRACTIONS)[0]
    return fields, {"s_nhx_mg_l": water.ammonium_mg_l}


def growth(random, every_s):
    seed, ready, mu = random.uniform(15, 40), random.uniform(150, 250), random.uniform(4, 7)
    spec = SludgeSpec(
        heterotrophs_mg_l=seed,
        nitrifiers_mg_l=0,
        substrate_mg_l=ready,
        slow_substrate_mg_l=200,
        mu_h_per_d=mu,
        k_s_mg_l=2,
    )
    experiment = observed(run(spec, [], 16 * 3600, step_s=10), [], random, every_s)
    (fields,) = evaluate("growth", experiment, **KNOWN_DECAY)
    return fields, {"x_oho_mg_l": seed, "mu_h_per_d": mu, "s_b_mg_l": ready}


def square_wave(random, every_s):
    water = wastewater(random)
    spec = sludge(random, nitrifiers_mg_l=0, k_h_per_d=1.5)
    course = run(spec, [], 15 * 3600, feed=Feed(12 * 3600, 0.4, water), step_s=10)
    experiment = observed(course, [], random, every_s)
    settings = {"feed_l_h": 0.4, "nitrification_inhibited": True, **KNOWN}
    return evaluate("square_wave", experiment, **settings)[0], {"s_b_mg_l": water.substrate_mg_l}


def our(random, every_s):
    doses = [Dose(2400, "acetate", 0.04, Liquid(substrate_mg_l=10_000))]
    course = run(sludge(random, nitrifiers_mg_l=0), doses, 9000)
    experiment = observed(course, doses, random, every_s)
    (fields,) = evaluate("our", experiment, nitrification_inhibited=True)
    top = course.r_o2_mg_l_h.max()
    return fields, {"our_mg_l_h": top, "sour_mg_g_h": top / (VSS_G_L / 1.02)}


def _highest_nitrification(course, after_s):
    made = np.diff(course.nitrate_mg_l + course.nitrite_mg_l) / course.time_s[1] * 3600
    return made[course.time_s[1:] > after_s + 10].max()


def aur(random, every_s, atu=True):
    doses = AMMONIUM_THEN_ATU[: 1 + atu]
    course = run(sludge(random), doses, 6000)
    (fields,) = evaluate("aur", observed(course, doses, random, every_s))
    return fields, {"aur_mg_l_h": _highest_nitrification(course, 2400)}


def aur_without_atu(random, every_s):
    return aur(random, every_s, atu=False)


def two_step(random, every_s):
    doses = [
        Dose(2400, "ammonium", 0.02, Liquid(ammonium_mg_l=3000)),
        Dose(3600, "chlorate", 0.04, Liquid(chlorate_mg_l=100_000)),
        Dose(4800, "atu", 0.002, ATU),
    ]
    course = run(sludge(random), doses, 6000)
    # The simulator gives all the growth to the first step.
    experiment = observed(course, doses, random, every_s)
    (fields,) = evaluate("two_step", experiment, y_aoo=0.24, y_noo=0.0)
    true = _highest_nitrification(course, 3600)
    return fields, {"ammonium_oxidation_mg_l_h": true, "nitrite_oxidation_mg_l_h": true}


def biomass(random, every_s):
    course = run(sludge(random, nitrifiers_mg_l=0), [], 1800)
    (fields,) = evaluate("biomass", observed(course, [], random, every_s), **KNOWN_DECAY)
    return fields, {"x_mg_l": course.heterotrophs_mg_l[-60]}


def nitrifiers(random, every_s):
    spec, doses = sludge(random), AMMONIUM_THEN_ATU
    experiment = observed(run(spec, doses, 6000), doses, random, every_s)
    (fields,) = evaluate("biomass", experiment, mu_a_per_d=spec.mu_a_per_d)
    return fields, {"x_mg_l": spec.nitrifiers_mg_l / 1.01}


def _fed(random):
    return sludge(random, nitrifiers_mg_l=0, substrate_feed_mg_l_h=random.uniform(50, 90))


def substrate(random, every_s):
    spec, doses = _fed(random), [Dose(1800, "acetate", 0.02, Liquid(substrate_mg_l=20_000))]
    course = run(spec, doses, 2700)
    rest = run(spec.model_copy(update={"substrate_feed_mg_l_h": 0}), [], 10).r_o2_mg_l_h[0]
    settings = {"k_s_mg_l": spec.k_s_mg_l, "k_s_sd_pct": 0.0, "r_endo_mg_l_h": rest}
    experiment = observed(course, doses, random, every_s)
    (fields,) = evaluate("substrate", experiment, nitrification_inhibited=True, **settings)
    return fields, {"s_s_mg_l": course.substrate_mg_l[350]}


def loading(random, every_s):
    spec = _fed(random)
    course = run(spec, [], 1800)
    returned = sludge(random, nitrifiers_mg_l=0, heterotrophs_mg_l=3 * spec.heterotrophs_mg_l)
    flows = {"influent_m3_h": 200.0, "return_m3_h": 100.0}
    r_ras = run(returned, [], 10).r_o2_mg_l_h[0]
    experiment = observed(course, [], random, every_s)
    (fields,) = evaluate("loading", experiment, r_ras_mg_l_h=r_ras, **flows, **KNOWN_DECAY)
    return fields, {"b_x_per_d": 24 * spec.substrate_feed_mg_l_h / spec.heterotrophs_mg_l}


def analysed(course, random, every_s):
    """Samples with 0.15 mg N/L of noise."""
    rows = slice(None, None, round(every_s / course.time_s[1]))
    nitrate, ammonium = (
        random.normal(v[rows], 0.15) for v in (course.nitrate_mg_l, course.ammonium_mg_l)
    )
    time_h = course.time_s[rows] / 3600
    return nitrogen_series.NitrogenSeries(time_h, nitrate, time_h * np.nan, ammonium)


def aur_table(random, every_s):
    course = run(sludge(random, ammonium_mg_l=20), [], 4 * 3600, step_s=10)
    fields = nitrogen_series.evaluate_aur(analysed(course, random, every_s), None)
    return fields, {"aur_mg_l_h": _highest_nitrification(course, 0)}


def nur(random, every_s):
    eta = random.uniform(0.5, 0.9)
    spec = sludge(random, nitrifiers_mg_l=0, substrate_mg_l=150, nitrate_mg_l=30, eta=eta)
    course = run(spec, [], 4 * 3600, do_mg_l=0.0, step_s=10)
    rest = run(spec.model_copy(update={"substrate_mg_l": 0}), [], 20).r_o2_mg_l_h[0]
    settings = NurSettings(r_exo_mg_l_h=run(spec, [], 3600).r_o2_mg_l_h.max() - rest)
    fields = nitrogen_series.evaluate_nur(analysed(course, random, every_s), None, settings)
    return fields, {"nur_mg_l_h": -np.diff(course.nitrate_mg_l).min() * 360, "eta": eta}


def nitrate_fractions(random, every_s):
    water = wastewater(random)
    spec = sludge(random, nitrifiers_mg_l=0, nitrate_mg_l=90, eta=0.8, heterotrophs_mg_l=3000)
    course = run(spec, [Dose(0, "sample", 2.0, water)], 8 * 3600, do_mg_l=0.0, step_s=10)
    settings = NitrateFractionsSettings(y_h_anoxic=0.67, y_h_anoxic_sd=0.0)
    series = analysed(course, random, every_s)
    fields = nitrogen_series.evaluate_nitrate_fractions(series, 0.5, settings)
    return fields, {"s_b_mg_l": water.substrate_mg_l, "xc_b_mg_l": water.slow_substrate_mg_l}


# Each case, the times between its values, and the tolerance for its RMS errors in per cent.
CASES = [
    (fractions, (10, 180, None), 10),
    (ammonium, (10, 180, None), 10),
    (growth, (60, 600), 10),
    (square_wave, (10, 180), 10),
    (our, (10, 180, None), 4),
    (aur, (10, 180, None), 5),
    (aur_without_atu, (10,), 15),
    (two_step, (10, 180, None), 5),
    (biomass, (10, 180), 4),
    (nitrifiers, (10, 180), 10),
    (substrate, (10, 180), 6),
    (loading, (10, 180), 4),
    (aur_table, (900,), 5),
    (nur, (900,), 6),
    (nitrate_fractions, (300,), 20),
]


def sd_of(fields, name):
    stems = [key[:-3] for key in fields if key.endswith("_sd") and name.startswith(key[:-3])]
    return fields[f"{max(stems, key=len)}_sd"]


def report(seeds):
    rows, holds = [], True
    for case, steps, tolerance in CASES:
        for every_s in steps:
            # The estimator takes far longer than the assays do.
            found = [
                case(np.random.default_rng(s), every_s) for s in seeds[: None if every_s else 5]
            ]
            for name in found[0][1]:
                given = [
                    (f[name] / t[name] - 1, sd_of(f, name) / t[name]) for f, t in found if f[name]
                ]
                error, sd = 100 * np.array(given or [(np.nan, np.nan)]).T
                rms = np.sqrt(np.mean(error**2))
                holds &= bool(rms <= tolerance) and len(given) >= 0.9 * len(found)
                good = sum(fields["quality"] == "good" for fields, _ in found)
                figures = (error.mean(), rms, np.median(sd), 100 * np.mean(abs(error) < 1.96 * sd))
                counts = f"{good}, {len(given)} of {len(found)}"
                source = f"{every_s} s" if every_s else "LFS"
                cells = (f"{figure:.1f}" for figure in figures)
                rows.append((case.__name__, source, name, str(tolerance), *cells, counts))
    headings = ("Case", "Values", "Field", "Target", "Bias", "RMS", "sd", "Covered", "Good, given")
    print_table("Fractions and activities: errors in %", headings, rows)
    return holds
