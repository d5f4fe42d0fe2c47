"""Computes each group's methane yield, with its uncertainty and the checks of its validity.

    BMP = mean of (net methane / substrate)
    sd² = s² / n + w² s_b² / n_b

s and s_b are the standard deviations of n replicates and n_b blanks, and w is the inoculum per
substrate. The test follows Spanjers and Vanrolleghem (2016), section 3.4.1.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from respd.assays.bmp.fields import FLAGS
from respd.assays.bmp.net import NetMethane
from respd.assays.bmp.settings import BmpSettings
from respd.assays.bmp.setup import Bottle, arrange
from respd.assays.methane.curve import METHANE_NML_PER_G_COD, MethaneCurve
from respd.base.errors import InputError
from respd.base.records import Record
from respd.base.samples import Floats
from respd.numerics.first_order import fit_first_order

# Stoichiometry: C6H10O5 takes six O2.
_CELLULOSE_G_COD_PER_G = 192 / 162.14
# Fat, the richest substrate, has about 2.9 g COD per g.
_THEORY_NML_G = {"cod": METHANE_NML_PER_G_COD, "vs": 2.9 * METHANE_NML_PER_G_COD}
# Our limits for flags.
_LEAST_REPLICATES = 3
_GREATEST_RSD_PCT = 10.0
_GREATEST_FALL = 0.05
# An inoculum ratio may be this share of its limit, since weighing to a ratio of 2 often gives 1.99.
_RATIO_ALLOWANCE = 0.98
_MOST_FITTED_POINTS = 200
# Cellulose that is still short of its yield by now shows a poor inoculum.
_CONTROL_DUE_D = 25.0
_NO_HYDROLYSIS = dict.fromkeys(("k_h_per_d", "k_h_sd", "lag_d"))


def evaluate_bmp(
    bottles: Sequence[Bottle], curves: Mapping[str, MethaneCurve], settings: BmpSettings
) -> list[Record]:
    """Return one result for each group except the blanks. `curves` are keyed by bottle name.

    Only a faulty set-up raises `InputError`. The curves may have any length, so a test that is
    still running can be evaluated.
    """
    arrangement = arrange(bottles, settings)
    names = [bottle.name for bottle in bottles]
    if unknown := [name for name in curves if name not in names]:
        raise InputError(f"bottle {unknown[0]!r} has readings, but is missing from the set-up")
    if unread := [name for name in names if name not in curves]:
        raise InputError(f"bottle {unread[0]!r} is in the set-up, but has no readings")
    net = NetMethane(arrangement.blanks, curves)
    groups = {name: _Group(members, net, settings) for name, members in arrangement.groups.items()}
    control = groups[arrangement.control] if arrangement.control else None
    validated = control.passes_as_cellulose() if control else None
    shared = ["few_blanks"] if len(arrangement.blanks) < _LEAST_REPLICATES else []
    if not validated:
        unjudged = "control_unfinished" if control else "no_control"
        shared.append(unjudged if validated is None else "control_failed")
    results = []
    for name, group in groups.items():
        used = (*group.bottles, *arrangement.blanks)
        measured = (flag for bottle in used for flag in curves[bottle.name].flags)
        results.append(
            {
                "assay": "bmp",
                "group": name,
                **group.fields(),
                "control": group is control,
                "validated": validated,
                **FLAGS.verdict([*group.flags(), *shared, *measured]),
            }
        )
    return results


def mean_yields(
    bottles: Sequence[Bottle], net: NetMethane, time_d: Floats, settings: BmpSettings
) -> tuple[Floats, Floats]:
    """Return the replicates' mean yield at these times, and its standard uncertainty.

    The uncertainty is NaN with fewer than two replicates or two blanks.
    """
    means, scatter = _means_and_scatter(bottles, net, time_d)
    return means, np.hypot(scatter, means * settings.substrate_sd_pct / 100)


def _means_and_scatter(
    bottles: Sequence[Bottle], net: NetMethane, time_d: Floats
) -> tuple[Floats, Floats]:
    """Return the mean yields, and their standard errors from the replicates and the blanks."""
    yields, blanks = net.yields_nml_g(bottles, time_d), net.blanks_nml_g(time_d)
    if min(len(yields), len(blanks)) < 2:
        return yields.mean(axis=0), np.full(len(time_d), np.nan)
    # One blank mean is taken from every replicate, so its error does not average out.
    weight = np.mean([bottle.inoculum_g / bottle.substrate_g for bottle in bottles])
    of_blanks = weight**2 * blanks.var(axis=0, ddof=1) / len(blanks)
    return yields.mean(axis=0), np.sqrt(yields.var(axis=0, ddof=1) / len(yields) + of_blanks)


class _Group:
    """The replicates of one substrate, evaluated on one day."""

    def __init__(self, bottles: list[Bottle], net: NetMethane, settings: BmpSettings) -> None:
        self.bottles, self._net, self._settings = bottles, net, settings
        end_d = net.end_d(bottles)
        stops = [net.stop_day(bottle, end_d, settings) for bottle in bottles]
        self._stop_day = None if None in stops else max(filter(None, stops))
        self._day = settings.day or (settings.until == "stop" and self._stop_day) or end_d
        # A day that was chosen, by the user or the stop rule, is not moved by an early end.
        self._cut_short = not settings.day and self._day == end_d and bool(net.ended_early(bottles))
        self._finished = self._stop_day is not None and self._stop_day <= self._day
        self._mean = self._spread = self._rsd_pct = None
        if 0 < self._day <= end_d:
            self._mean, self._spread = self._yield()
            if self._spread is not None and self._mean > 0:
                self._rsd_pct = 100 * self._spread / self._mean
            self._time_d = net.reading_days(bottles[0], self._day)
            self._curves = net.yields_nml_g(bottles, self._time_d)
        ratios = [b.inoculum_vs_g / b.substrate_g for b in bottles if b.inoculum_vs_g is not None]
        self._ratio = min(ratios, default=None)

    def _yield(self) -> tuple[float, float | None]:
        """Return the mean yield, and the SD of one bottle with the blanks' share in it."""
        (mean,), (sd,) = _means_and_scatter(self.bottles, self._net, np.array([self._day]))
        return float(mean), None if np.isnan(sd) else float(sd) * math.sqrt(len(self.bottles))

    def _sd(self) -> float | None:
        if self._mean is None or self._spread is None:
            return None
        _, (sd,) = mean_yields(self.bottles, self._net, np.array([self._day]), self._settings)
        return float(sd)

    def fields(self) -> dict[str, Any]:
        """Return the values of the group's result."""
        return {
            "bmp_nml_g": self._mean,
            "bmp_sd": self._sd(),
            "basis": self._settings.basis,
            "day": self._day,
            "stop_day": self._stop_day,
            "replicates": len(self.bottles),
            "spread_nml_g": self._spread,
            "rsd_pct": self._rsd_pct,
            "inoculum_ratio": self._ratio,
            **(_NO_HYDROLYSIS if self._mean is None else _hydrolysis(self._time_d, self._curves)),
        }

    def flags(self) -> Iterator[str]:
        """Yield the flags that concern this group alone."""
        if self._mean is None:
            yield "too_short"
            return
        least_ratio = _RATIO_ALLOWANCE * self._settings.least_inoculum_ratio
        margin = 2 * (self._sd() or 0)
        peak = self._curves.mean(axis=0).max()
        checks = {
            "no_net_methane": self._mean <= 0,
            "above_theory": self._mean - margin > _THEORY_NML_G[self._settings.basis],
            "bottle_ended_early": self._cut_short,
            "not_finished": not self._finished,
            "net_falling": peak - self._mean > _GREATEST_FALL * peak > 0,
            "replicates_disagree": (self._rsd_pct or 0) > _GREATEST_RSD_PCT,
            "few_replicates": len(self.bottles) < _LEAST_REPLICATES,
            "inoculum_ratio_low": self._ratio is not None and self._ratio < least_ratio,
        }
        yield from (flag for flag, raised in checks.items() if raised)

    def passes_as_cellulose(self) -> bool | None:
        """Return whether the group passes as the control, or None if it still could."""
        if self._mean is None:
            return None
        limits = self._settings
        per_vs = self._mean * (_CELLULOSE_G_COD_PER_G if limits.basis == "cod" else 1)
        if per_vs > limits.control_high_nml_g:
            return False
        if per_vs >= limits.control_low_nml_g and (self._rsd_pct or 0) <= limits.control_rsd_pct:
            return True
        return False if self._finished or self._day >= _CONTROL_DUE_D else None


def _hydrolysis(time_d: Floats, yields: Floats) -> Mapping[str, float | None]:
    """Fit a first-order curve to the mean yield, with a lag only if an F-test asks for it."""
    step = math.ceil(len(time_d) / _MOST_FITTED_POINTS)
    time_d, yields = time_d[::step], yields[:, ::step]
    fit = fit_first_order(time_d, yields.mean(axis=0))
    lagged = fit_first_order(time_d, yields.mean(axis=0), lagged=True)
    if fit and lagged and lagged.improves_on(fit):
        fit = lagged
    if not (fit and fit.resolved):
        return _NO_HYDROLYSIS
    k, sd = fit.k()
    singles = (fit_first_order(time_d, curve, lagged=fit is lagged) for curve in yields)
    rates = [single.k()[0] for single in singles if single]
    between = np.var(rates, ddof=1) / len(rates) if len(rates) > 1 else 0.0
    return {"k_h_per_d": k, "k_h_sd": math.sqrt(sd**2 + between), "lag_d": fit.lag}
