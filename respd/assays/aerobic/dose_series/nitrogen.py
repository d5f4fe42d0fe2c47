"""Finds the nitrifiable nitrogen of a sample from the oxygen that its nitrification takes.

    N = oxygen for nitrification / (4.57 − Y_A)

See Spanjers and Vanrolleghem (2016), section 3.4.5.5. That oxygen is the difference between doses
without and with ATU. Finding it without ATU, by matching shapes, is respd's own method.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from respd.assays.aerobic.dose_series.settings import NitrogenSettings
from respd.assays.aerobic.doses import oxygen_in_sample, oxygen_used, rig_share_of
from respd.assays.aerobic.experiment import Addition, AerobicAssay, Experiment
from respd.assays.aerobic.fields import LABEL
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.response import (
    Response,
    Values,
    empty_result,
    flags_where,
    missing_label,
    responses,
    result,
    share_of_vessel,
)
from respd.assays.aerobic.stoichiometry import Endogenous
from respd.base.fields import Field, Fields
from respd.base.records import Emitted, PendingRecord
from respd.base.samples import Floats
from respd.numerics.uncertain import Uncertain, measured
from respd.physics.stoichiometry import OXYGEN_PER_NITROGEN
from respd.physics.units import HOUR_S

UNITS = Fields(
    Field(
        "nitrogen_mg_l",
        "mg N/L",
        "Nitrifiable nitrogen",
        "The nitrogen in the sample that the sludge nitrified.",
        sd="nitrogen_sd",
    ).with_total(),
    Field(
        "oxygen_demand_mg_l",
        "mg/L",
        "Nitrogenous oxygen demand",
        "The oxygen that nitrifying a litre of the sample took.",
        sd="oxygen_demand_sd",
    ).with_total(),
    Field(
        "recovery_pct",
        "%",
        "Recovery",
        "The nitrogen found, as a share of the dose's stated `nitrogen_mg_l`.",
        sd="recovery_sd",
    ),
    Field(
        "method",
        None,
        "Method",
        "How nitrification was told from carbon: by `inhibitor`, by `shape`, or in pure "
        "`ammonium`.",
    ),
    LABEL,
    flags=FLAGS,
)
# Nitrification is taken to have ended where the rate is last above this share of its plateau.
_ENDED = 0.5
# Our allowance for what a match of two respirograms cannot show, such as a slow start, and the
# misfit, as a share of the plateau, above which a match is poor.
_MATCH_RSD = 0.04
_POOR_MATCH = 0.08


class Nitrogen(AerobicAssay[NitrogenSettings]):
    """Gives the nitrifiable nitrogen of each ammonium standard and of each sample."""

    settings_type = NitrogenSettings
    units = UNITS

    def problems(self, planned: Sequence[Addition]) -> Iterator[str]:
        labels = [addition.label for addition in planned]
        if "atu" in labels:
            place = labels.index("atu")
            if "sample" not in labels[:place] or "sample" not in labels[place:]:
                yield "needs a dose labelled sample both before and after the atu"
        else:
            yield from missing_label(planned, "ammonium", "atu")

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        """Return the nitrifiable nitrogen of each standard and sample.

        One pair of samples is evaluated around the ATU, and the rest by their shape.
        """
        atu_s = min((a.time_s for a in experiment.additions if a.label == "atu"), default=np.inf)
        samples = responses(experiment, "sample")
        inhibited = [dose for dose in samples if dose.addition.time_s >= atu_s]
        standards = [d for d in responses(experiment, "ammonium") if d.addition.time_s < atu_s]
        found: list[Emitted] = [
            self._result(d, "ammonium", *oxygen_in_sample(d)) for d in standards
        ]
        plain = [dose for dose in samples if dose.addition.time_s < atu_s]
        if plain and inhibited:
            (whole, flags), (carbon, more_flags) = map(oxygen_in_sample, (plain[-1], inhibited[0]))
            demand = whole - carbon if whole and carbon else None
            found.append(self._result(plain.pop(), "inhibitor", demand, flags + more_flags))
        for dose in plain if standards else ():
            nearest = min(standards, key=lambda s: abs(s.addition.time_s - dose.addition.time_s))
            found.append(self._result(dose, "shape", *_matched(dose, nearest)))
        return found or [empty_result("nitrogen", experiment, UNITS, "no_addition")]

    def _result(
        self, dose: Response, method: str, demand: Uncertain | None, flags: list[str]
    ) -> PendingRecord:
        addition = dose.addition
        nitrogen = demand and demand / (OXYGEN_PER_NITROGEN - self.settings.y_a)
        values: Values = {"nitrogen_mg_l": nitrogen, "oxygen_demand_mg_l": demand}
        if nitrogen and (known := addition.contents.nitrogen_mg_l):
            values["recovery_pct"] = nitrogen / known * 100
        flags = [*flags, *flags_where(negative_result=nitrogen and (0 - nitrogen).exceeds())]
        return result(
            "nitrogen", addition.time_s, UNITS, values, flags, method=method, label=addition.label
        )


def _exogenous(dose: Response) -> tuple[Floats, Floats] | None:
    """Return the times since the dose and the exogenous rates, or None if they are too few."""
    base, _ = dose.endogenous(Endogenous())
    if base is None or len(dose.after) < 10 or not dose.biomass_share:
        return None
    return dose.after.time_s - dose.addition.time_s, dose.after.rate - base.value


def _matched(dose: Response, standard: Response) -> tuple[Uncertain | None, list[str]]:
    """Find a sample's oxygen for nitrification by matching its end to an ammonium standard's.

    The same nitrifiers run out of ammonium in the same way, only sooner or later. So the sample's
    respirogram ends like the standard's, shifted in time, on top of a tail of hydrolysis. The shift
    times the plateau is the difference in oxygen.
    """
    own, known, share = _exogenous(dose), _exogenous(standard), share_of_vessel(dose.addition)
    area, flags = oxygen_used(standard)
    if not (own and known and area and area.exceeds() and share):
        return None, [*flags, "no_rates" if share else "no_volume"]
    kept_share = dose.biomass_share / standard.biomass_share
    (time_s, rate), (known_s, known_rate) = own, known
    top = int(standard.after.smoothed().argmax())
    plateau = float(np.median(known_rate[known_rate > 0.9 * known_rate[top]]))
    if not (active := time_s[rate > _ENDED * plateau * kept_share]).size:
        return None, [*flags, "no_drop"]
    late = time_s >= active[-1] / 2
    # The sample's times are scaled to the standard's, whose thicker sludge works faster.
    clock_s = time_s[late] * kept_share
    shifts = np.linspace(-known_s[-1], clock_s[-1], 600)
    shapes = np.interp(clock_s - shifts[:, None], known_s[top:], known_rate[top:], plateau, 0.0)
    left = rate[late] - kept_share * shapes
    tails = np.exp(-(clock_s - clock_s[0]) / (clock_s[-1] * np.geomspace(0.15, 10, 30))[:, None])
    tails /= np.linalg.norm(tails, axis=1, keepdims=True)
    squares = (left**2).sum(axis=1) - (np.maximum(left @ tails.T, 0) ** 2).max(axis=1)
    best = int(squares.argmin())
    misfit = float(np.sqrt(max(squares[best], 0.0) / late.sum())) / plateau
    oxygen = area + plateau * float(shifts[best]) / HOUR_S
    oxygen = oxygen + measured(0.0, oxygen.value * float(np.hypot(_MATCH_RSD, 2 * misfit)))
    flags += flags_where(poor_fit=misfit > _POOR_MATCH, small_dose=oxygen.value < area.value / 2)
    oxygen = oxygen.with_rig_share(rig_share_of(dose))
    return oxygen / share, [*flags, *dose.after.inherited_flags(), *dose.inherited]


ASSAY = Nitrogen
