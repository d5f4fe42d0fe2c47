"""COD fractions of sewage, judged by the ASM1 equations of the `bsm2-python` package.

It needs the extra `bench`. Half a litre of sewage is added to 1.5 L of sludge at rest, with
nitrification inhibited. The sludge is BSM1's, or one with other kinetics drawn for each seed.
The assay is also tried at the corners of the range, on sparse and noisy rates, and on rates that
wander.
"""

import tempfile
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from benchmarks.tables import print_table
from respd import api
from respd.analysis.influent import influent_table

S_S, X_S, X_BH, S_O, S_NO, S_NH, S_ALK, TEMPERATURE = 1, 3, 4, 7, 8, 9, 12, 15
MU_H, K_S, B_H, K_H, K_X = 0, 1, 4, 11, 12
VOLUME_L, DOSE_L, DO_MG_L = 1.5, 0.5, 6.0
STEP_S, BEFORE_S, AFTER_S, NOISE_MG_L_H = 30.0, 3600.0, 21600.0, 0.2
TARGET, LEAST_S_B_TARGET_MG_L = 0.08, 4.0
ROUGH_STEP_S, ROUGH_NOISE_MG_L_H = 120.0, 0.5
WANDER_S = 3600.0
# Each kind of wander, as a share of the rate and in mg/L/h.
WANDERS = {"2 %": (0.02, 0.0), "0.3 mg/L/h": (0.0, 0.3)}


def draw(seed, is_bsm1):
    """The sewage's S_S and X_S, the sludge's biomass and nitrate, and ASM1's parameters."""
    from bsm2_python.bsm2.init.asm1init_bsm1 import PAR1

    rng, parameters = np.random.default_rng(seed), PAR1.astype(float)
    sewage = rng.uniform((30, 100), (200, 400))
    if not is_bsm1:
        parameters[[MU_H, K_S, K_H, K_X]] = rng.uniform((3, 3, 2, 0.05), (6, 20, 4, 0.15))
    # With nitrate, ASM1 denitrifies 2.6 % of the substrate even at this DO, unseen by oxygen.
    return *sewage, rng.uniform(1500, 3000), 10.0 * (seed % 2), parameters


def corners():
    """BSM1's sludge, thin and thick, with and without nitrate, on the extremes of the sewage."""
    parameters = draw(0, True)[-1]
    extremes = product((30, 200), (100, 400), (1500, 3000), (0, 10))
    return [(*case, parameters) for case in extremes]


def respirogram(s_s, x_s, biomass, nitrate_mg_l, parameters, seed):
    """The columns of a logged test."""
    from bsm2_python.bsm2.asm1_bsm2 import asm1equations

    no_inflow = np.zeros(21)
    no_inflow[TEMPERATURE] = 15

    def reactions(state):
        return asm1equations(0.0, state.copy(), no_inflow, parameters, 0.0, 1.0, False, False)

    def run(state, time_s):
        aerated = np.arange(21) != S_O
        days = time_s / 86400
        path = solve_ivp(
            lambda _, y: reactions(y) * aerated, (0, days[-1]), state, "LSODA", days, rtol=1e-7
        ).y.T
        return path[-1], np.array([-reactions(state)[S_O] / 24 for state in path])

    sludge = no_inflow.copy()
    sludge[[X_S, X_BH, S_O, S_NO, S_NH, S_ALK]] = 20, biomass, DO_MG_L, nitrate_mg_l, 20, 7
    rested, _ = run(sludge, np.array([0, 12 * 3600.0]))
    rested, before = run(rested, np.arange(0, BEFORE_S + 1, STEP_S))
    sewage = sludge.copy()
    sewage[[S_S, X_S, X_BH, S_NO]] = s_s, x_s, 0, 0
    mixed = (VOLUME_L * rested + DOSE_L * sewage) / (VOLUME_L + DOSE_L)
    rates = np.r_[before[:-1], run(mixed, np.arange(0, AFTER_S + 1, STEP_S))[1]]
    time_s = STEP_S * np.arange(len(rates))
    noise = np.random.default_rng(seed).normal(0, NOISE_MG_L_H, len(rates))
    return {"time_s": time_s, "r_o2_mg_l_h": rates + noise, "dose_l": DOSE_L * (time_s == BEFORE_S)}


def roughened(columns, seed):
    """The same test, logged less often and with more noise."""
    rough = {name: values[:: round(ROUGH_STEP_S / STEP_S)] for name, values in columns.items()}
    more_noise = (ROUGH_NOISE_MG_L_H**2 - NOISE_MG_L_H**2) ** 0.5
    rates = np.random.default_rng([seed, 1]).normal(rough["r_o2_mg_l_h"], more_noise)
    return rough | {"r_o2_mg_l_h": rates}


def wandering(columns, seed, share, mg_l_h):
    """The same test, with an error of the rate that is correlated over about an hour."""
    rates, kept = columns["r_o2_mg_l_h"], np.exp(-STEP_S / WANDER_S)
    kicks = np.random.default_rng([seed, 2]).normal(size=len(rates))
    kicks[1:] *= np.sqrt(1 - kept**2)
    wander = lfilter([1], [1, -kept], kicks)
    return columns | {"r_o2_mg_l_h": rates + wander * (share * rates + mg_l_h)}


def by_assay(columns):
    settings = {"volume_l": VOLUME_L, "nitrification_inhibited": True}
    (found,) = api.assay(
        "fractions", columns, settings=settings, dose=["sample"], note=lambda _: None
    )
    return found["s_b_mg_l"], found["xc_b_mg_l"], found["quality"]


def by_fit(columns):
    fix = {"x_a0": 0.01, "s_nh0": 20, "b_h": 0.3}
    (found,) = api.fit(columns, model="asm1", settings={"volume_l": VOLUME_L}, fix=fix)
    return *(found["in_sample"][name]["value"] for name in ("s_s0", "x_s0")), found["quality"]


def bsm1_runs_on_an_exported_influent():
    """Whether a quarter of a day of BSM1 ends in finite numbers, fed what was exported."""
    from bsm2_python.bsm1_ol import BSM1OL

    known = {"s_b_mg_l": 69.5, "xc_b_mg_l": 202.3, "total_cod_mg_l": 381.2}
    known |= {"effluent_cod_mg_l": 30.0, "ammonium_mg_l": 31.6, "flow_m3_d": 18446.0}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "influent.csv"
        path.write_text(influent_table(None, known, "bsm", print))
        plant = BSM1OL(
            data_in=str(path), timestep=1 / 1440, endtime=0.25, evaltime=np.array([0.1, 0.2])
        )
    for step in range(len(plant.simtime)):
        plant.step(step)
    return bool(np.isfinite(plant.ys_eff).all() and (plant.y_in[:, S_S] == 69.5).all())


def score(results, truth):
    """The cells of one row, and whether each result is within the target and is `good`."""
    found = np.array([result[:2] for result in results], dtype=float)
    allowed = np.maximum(TARGET * truth, (LEAST_S_B_TARGET_MG_L, 0))
    is_within = (abs(found - truth) <= allowed).all(axis=1)
    is_good = np.array([result[2] == "good" for result in results])
    errors = 100 * (found / truth - 1)
    figures = [*np.sqrt(np.nanmean(errors**2, axis=0)), *np.nanmax(abs(errors), axis=0)]
    counts = (f"{is_within.sum()} of {len(found)}", is_good.sum(), (is_good & ~is_within).sum())
    return [*(f"{x:.1f}" for x in figures), *map(str, counts)], is_within, is_good


def report(seeds):
    if find_spec("bsm2_python") is None:
        print("ASM1 is skipped: install the extra `bench`")
        return True
    rows, all_met = [], True
    sludges = {
        "BSM1": [draw(seed, True) for seed in seeds],
        "BSM1, corners": corners(),
        "other kinetics": [draw(seed, False) for seed in seeds],
    }
    for sludge, cases in sludges.items():
        tests = [respirogram(*case, seed) for seed, case in enumerate(cases, seeds[0])]
        trials = {"assay fractions": [by_assay(test) for test in tests]}
        if sludge != "BSM1, corners":
            trials["fit --model asm1"] = [by_fit(test) for test in tests]
            rough = map(roughened, tests, seeds)
            trials["assay, rough rates"] = [by_assay(test) for test in rough]
        if sludge == "other kinetics":
            for size, wander in WANDERS.items():
                pairs = zip(tests, seeds, strict=True)
                found = [by_assay(wandering(*pair, *wander)) for pair in pairs]
                trials[f"assay, wander of {size}"] = found
        for name, results in trials.items():
            cells, is_within, is_good = score(results, np.array([case[:2] for case in cases]))
            if "wander" in name:
                # `good` promises the target for the slow fraction with 90 % confidence.
                all_met &= bool((is_good & ~is_within).mean() <= 0.1)
            else:
                # Rough rates may miss the target, but must then not be called good.
                all_met &= bool((is_within | ~is_good if "rough" in name else is_within).all())
            rows.append([sludge, name, *cells])
    headings = ["Sludge", "Method", "S_B RMS", "X_S RMS", "S_B worst", "X_S worst"]
    headings += ["Within target", "Good", "Good, off"]
    print_table("ASM1 sewage, errors in %", headings, rows)
    runs = bsm1_runs_on_an_exported_influent()
    print(f"BSM1 runs on an exported influent: {'yes' if runs else 'NO'}")
    return all_met and runs
