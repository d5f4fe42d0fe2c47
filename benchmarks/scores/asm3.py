"""COD fractions of sewage on sludge that stores its ready COD, as in the model ASM3.

The equations are those for aerobic heterotrophs of Gujer et al. (1999), as the `bsm2-python`
project has published them, and so are the default constants. The other sludges are our own: they
store 72 to 85 % of the COD, and use their store within an hour or two. Each sludge is tried with
and without a calibration dose of acetate four hours before the sewage.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint

from benchmarks.tables import print_table
from respd import api

VOLUME_L, SEWAGE_L, ACETATE_L, ACETATE_COD_MG_L = 1.5, 0.5, 0.01, 6000.0
STEP_S, NOISE_MG_L_H = 30.0, 0.2
DECAY_PER_D, INERT_SHARE = 0.2, 0.2
TARGET = 0.08


class Sludge(NamedTuple):
    """ASM3's constants at 20 °C, in days and mg COD/L."""

    k_h: float = 3.0
    k_x: float = 1.0
    k_sto: float = 5.0
    k_s: float = 2.0
    half_store: float = 1.0
    mu_h: float = 2.0
    y_sto: float = 0.85
    y_h: float = 0.63

    def processes(self, state):
        """The changes of S_S, X_S, X_STO and X_H, and the oxygen uptake, all per day."""
        ready, slow, store, biomass = state
        hydrolysis = self.k_h * slow / (self.k_x + slow / biomass)
        storage = self.k_sto * ready / (self.k_s + ready) * biomass
        growth = self.mu_h * store / (self.half_store + store / biomass)
        stored = self.y_sto * storage - growth / self.y_h - DECAY_PER_D * store
        oxygen = (1 - self.y_sto) * storage + (1 / self.y_h - 1) * growth
        oxygen += DECAY_PER_D * (store + (1 - INERT_SHARE) * biomass)
        return (hydrolysis - storage, -hydrolysis, stored, growth - DECAY_PER_D * biomass), oxygen


def draw(seed, is_default):
    """A sludge, its biomass, and the sewage's S_S and X_S."""
    rng = np.random.default_rng(seed)
    *sewage, biomass = rng.uniform((30, 100, 1500), (200, 400, 3000))
    drawn = rng.uniform((3, 0.1, 5, 2, 0.05, 2, 0.72, 0.7), (9, 1, 12, 10, 0.3, 4, 0.85, 0.85))
    return Sludge() if is_default else Sludge(*drawn), biomass, sewage


def respirogram(sludge, biomass, sewage, acetate_h=None, seed=0):
    """The columns of a logged test, with acetate this long before the sewage if a time is given."""
    # Each stage is its dose's volume, S_S and X_S, and then its length in hours.
    acetate = [(ACETATE_L, ACETATE_COD_MG_L, 0, acetate_h)] if acetate_h else []
    state, volume_l, rates, doses = np.array([0, 0, 0, biomass]), VOLUME_L, [], []
    for dose_l, ready, slow, hours in [(0, 0, 0, 1), *acetate, (SEWAGE_L, *sewage, 6)]:
        state = (volume_l * state + dose_l * np.array([ready, slow, 0, 0])) / (volume_l + dose_l)
        volume_l += dose_l
        days = np.arange(0, hours * 3600 + 1, STEP_S) / 86400
        *path, state = odeint(lambda y, _: sludge.processes(y)[0], state, days)
        rates += list(sludge.processes(np.transpose(path))[1] / 24)
        doses += [dose_l] + [0] * (len(path) - 1)
    return {
        "time_s": STEP_S * np.arange(len(rates)),
        "r_o2_mg_l_h": np.random.default_rng(seed).normal(rates, NOISE_MG_L_H),
        "dose_l": np.array(doses),
    }


def fractions(columns, cod_mg_l=ACETATE_COD_MG_L):
    """The assay's result for the sewage, with its default settings."""
    has_acetate = np.count_nonzero(columns["dose_l"]) > 1
    doses = [f"calibration,cod_mg_l={cod_mg_l}"] * int(has_acetate) + ["sample"]
    settings = {"volume_l": VOLUME_L, "nitrification_inhibited": True}
    (found,) = api.assay("fractions", columns, settings, dose=doses, note=lambda _: None)
    return found


def report(seeds):
    rows, holds = [], True
    for name, is_default in ("ASM3's", True), ("other", False):
        cases = [draw(seed, is_default) for seed in seeds]
        truth = np.array([sewage for *_, sewage in cases])
        for acetate_h in None, 4:
            results = [
                fractions(respirogram(*case, acetate_h, seed))
                for seed, case in zip(seeds, cases, strict=True)
            ]
            found, sd = (
                np.array([[result[name] for name in names] for result in results], dtype=float)
                for names in (("s_b_mg_l", "xc_b_mg_l"), ("s_b_sd", "xc_b_sd"))
            )
            rms = np.sqrt(np.nanmean((found / truth - 1) ** 2, axis=0))
            is_good = np.array([result["quality"] == "good" for result in results])
            is_misleading = is_good & (abs(found - truth) > 3 * sd).any(axis=1)
            suspected = sum("storage_suspected" in result["flags"] for result in results)
            if acetate_h:
                holds &= bool(rms[0] <= TARGET and not is_misleading.any())
            figures = (f"{100 * figure:.1f}" for figure in rms)
            counts = suspected, f"{is_good.sum()} of {len(seeds)}", is_misleading.sum()
            rows.append([name, "yes" if acetate_h else "no", *figures, *map(str, counts)])
    headings = ["Sludge", "Calibrated", "S_B RMS", "X_S RMS", "Storage suspected", "Good"]
    print_table("ASM3 sewage, errors in %", [*headings, "Good, off by over 3 sd"], rows)
    return holds
