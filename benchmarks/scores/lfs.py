"""Rates, kLa and BODst on the LFS families."""

from dataclasses import replace

import numpy as np
from scipy.stats import binom

from benchmarks.tables import print_table
from respd.base.samples import Trace
from respd.principles.lfs.principle import PRINCIPLE
from respd.principles.lfs.settings import LfsSettings
from respd_simulators.families.lfs import FAMILIES, draw, record, with_doses_scaled

TARGETS = {"rate, mg/L/h": 0.8, "kLa, %": 1.5, "BODst, %": 2.0}
COVERAGE_PCT = (90, 99)


def estimate(recording, columns=("air", "dose_l"), **settings):
    logged = {name: getattr(recording, name) for name in ("do_mg_l", *columns)}
    settings = LfsSettings(principle="lfs", **settings)
    return PRINCIPLE.analyze(Trace(recording.time_s, logged), settings)


def _during_doses(recording, time_s):
    """Only while there is exogenous respiration, so that the quiet times flatter nothing."""
    return np.interp(time_s, recording.time_s, recording.r_exo_mg_l_h) > 0.1


def errors(rig, recording, reports):
    """For each quantity, the (error, sd) of each estimate. kLa counts once a trace."""
    rates = [r for r in reports if r.type == "rate" and _during_doses(recording, r.time_s)]
    truth = np.interp([rate.time_s for rate in rates], recording.time_s, recording.r_o2_mg_l_h)
    results = [report.fields for report in reports if report.type == "result"]

    def per_cent(fields, name, sd_name, true):
        return 100 * ((fields[name] or 0) / true - 1), 100 * (fields[sd_name] or 0) / true

    return {
        "rate, mg/L/h": [
            (rate.fields["r_o2_mg_l_h"] - true, rate.fields["r_o2_sd"])
            for rate, true in zip(rates, truth, strict=True)
            if rate.fields["r_o2_mg_l_h"] is not None
        ],
        "kLa, %": [per_cent(r.fields, "kla_per_h", "kla_sd", rig.kla_per_h) for r in rates[:1]],
        "BODst, %": [per_cent(r, "bod_st_mg_l", "bod_st_sd", rig.bod_st_mg_l) for r in results],
    }


def plain_errors(rig, recording):
    """Differences over 30 s given the true kLa and S*, the log-deficit line, and the area."""
    time_s, do = recording.time_s, recording.do_mg_l
    rate = rig.kla_per_h * (rig.s_star_mg_l - do[15:-15]) - (do[30:] - do[:-30]) * 120
    wrong = (rate - recording.r_o2_mg_l_h[15:-15])[_during_doses(recording, time_s[15:-15])]
    off, on = rig.airless_s[0]
    rest, rise = do[:off].mean(), slice(on + 30, on + 230)
    kla = -3600 * np.polyfit(time_s[rise], np.log(rest - do[rise]), 1)[0]
    ends = [*rig.dose_times_s[1:], rig.duration_s]
    areas = [
        kla * (do[start - 60 : start].mean() - do[start:end]).sum() / 3600
        for start, end in zip(rig.dose_times_s, ends, strict=True)
    ]
    return {
        "rate, mg/L/h": list(wrong),
        "kLa, %": [100 * (kla / rig.kla_per_h - 1)],
        "BODst, %": [100 * (area / rig.bod_st_mg_l - 1) for area in areas],
    }


def coverage_limits_pct(traces):
    """Return `COVERAGE_PCT`, or the limits that chance alone sets for so few traces.

    The errors within one trace go together, so each trace is one binomial trial.
    """
    low, high = (100 * count / traces for count in binom.interval(0.95, traces, 0.95))
    return min(low, COVERAGE_PCT[0]), max(high, COVERAGE_PCT[1])


def _cases(seed):
    """Name, rig and logged columns. The targets apply to the two families."""
    rig = draw("lfs", seed)
    yield "lfs", rig, ("air", "dose_l")
    yield "lfs_inhibited", draw("lfs_inhibited", seed), ("air", "dose_l")
    if seed % 5:
        return
    yield "doses not logged", rig, ("air",)
    yield "doses / 4, not logged", with_doses_scaled(rig, 0.25), ("air",)
    yield "doses × 4, not logged", with_doses_scaled(rig, 4), ("air",)
    quick = replace(rig, airless_s=(), fractions=rig.fractions[:1])
    yield "DO alone, one fraction", quick, ()
    yield "DO alone, two fractions", replace(rig, airless_s=()), ()


def report(seeds):
    ours, plain, counted = {}, {}, {}
    for seed in seeds:
        for name, rig, columns in _cases(seed):
            recording = record(rig, seed)
            found = errors(rig, recording, estimate(recording, columns))
            counted.setdefault(name, []).append(len(found["BODst, %"]) == len(rig.dose_times_s))
            for quantity, pairs in found.items():
                ours.setdefault((name, quantity), []).extend(pairs)
            for quantity, values in (plain_errors(rig, recording) if columns else {}).items():
                plain.setdefault((name, quantity), []).extend(values)
    rows, all_met = [], True
    least, most = coverage_limits_pct(len(seeds))
    for (name, quantity), pairs in ours.items():
        if not pairs:
            continue
        error, sd = np.transpose(pairs)
        rms, coverage = np.sqrt(np.mean(error**2)), 100 * np.mean(np.abs(error) <= 1.96 * sd)
        target = verdict = ""
        if name in FAMILIES:
            met = rms <= TARGETS[quantity] and least <= coverage <= most
            met = met and all(counted[name])
            all_met &= bool(met)
            target, verdict = f"{TARGETS[quantity]:g}", "yes" if met else "NO"
        others = plain.get((name, quantity))
        other = f"{np.sqrt(np.mean(np.square(others))):.2f}" if others else ""
        figures = [f"{rms:.2f}", f"{error.mean():+.2f}", target, other, f"{coverage:.1f}"]
        right = f"{sum(counted[name])} of {len(counted[name])}"
        rows.append([name, quantity, *figures, right, verdict])
    headings = ["RMS error", "Bias", "Target", "Plain", "Coverage", "Doses right", "Met"]
    title = f"LFS, {len(seeds)} seeds. The 95 % intervals should cover {least:.0f} to {most:.0f} %."
    print_table(title, ["Traces", "Of", *headings], rows)
    return all_met
