"""LFS logs in which the probe was lifted or stuck during each dose, analysed without a daemon."""

import numpy as np
import pytest

from respd_simulators.families import lfs
from tests.principles.lfs.runs import Run, record, samples
from tests.soak.truth import SDS, SHARE, SMOOTHING_S

EVERY_5_S = slice(None, None, 5)
SEEDS = range(20)


def draw(site, seed):
    return lfs.draw("lfs", seed) if site == "ideal" else lfs.draw_ordinary(site, seed)


def strike(do_mg_l, rig, from_s, random):
    """Lift the probe, or have it stick with or without a flicker, for 10 s to 10 minutes."""
    length_s, fault = int(10 * 60 ** random.uniform()), random.choice(["lift", "stick", "freeze"])
    if fault == "lift":
        since_s = np.arange(len(do_mg_l)) - from_s
        lifted, back = (
            -np.expm1(-np.maximum(since_s - delay_s, 0) / rig.probe_tau_s)
            for delay_s in (0, length_s)
        )
        do_mg_l += (lifted - back) * (rig.s_star_mg_l - do_mg_l)
    else:
        flicker = random.integers(-1, 2, length_s) * (fault == "stick")
        do_mg_l[from_s : from_s + length_s] = do_mg_l[from_s] + 0.01 * flicker


def is_wrong_yet_good(rate, true_mg_l_h):
    if rate["quality"] != "good":
        return False
    time_s, value = int(rate["time_s"]), rate["r_o2_mg_l_h"]
    near = true_mg_l_h[max(0, time_s - SMOOTHING_S) : time_s + SMOOTHING_S]
    error = max(near.min() - value, value - near.max())
    return error > SDS * rate["r_o2_total_sd"] + SHARE * abs(value)


@pytest.mark.soak
@pytest.mark.parametrize("site", ["ideal", "lab", "plant"])
def test_few_faults_in_a_file_leave_a_wrong_rate_good(site):
    wrong, flagged = [], []
    for seed in SEEDS:
        rig, random = draw(site, seed), np.random.default_rng(seed)
        truth = record(rig, 1)
        do_mg_l = truth.do_mg_l.copy()
        for dose_s in rig.dose_times_s:
            strike(do_mg_l, rig, dose_s + random.integers(1000), random)
        rates = Run(samples(rig, rows=EVERY_5_S, do_mg_l=do_mg_l.round(2))).rates
        wrong_s = [rate["time_s"] for rate in rates if is_wrong_yet_good(rate, truth.r_o2_mg_l_h)]
        wrong += [sum(-100 < t - dose_s < 2500 for t in wrong_s) for dose_s in rig.dose_times_s]
        sound = Run(samples(rig, rows=EVERY_5_S)).rates
        flagged += ["probe_disturbed" in rate["flags"] for rate in sound]
    print(
        f"\n{site}: {np.count_nonzero(wrong)} of {len(wrong)} faults left {sum(wrong)} wrong rates "
        f"good; without faults, {sum(flagged)} of {len(flagged)} rates were flagged"
    )
    assert np.count_nonzero(wrong) <= 0.15 * len(wrong)
    # A plant's transmitter draws out the spike of a bubble, which is flagged as a glitch too.
    assert np.mean(flagged) < 0.02
