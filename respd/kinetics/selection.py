"""Chooses between model structures, by the Bayesian information criterion and an F-test.

    AIC = n ln(χ² / n) + 2 p
    BIC = n ln(χ² / n) + p ln n

p is the number of estimated parameters, and n is the number of independent readings.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from respd.base.records import Record
from respd.kinetics.experiment import Experiment
from respd.kinetics.fitting import EarlierEstimates, Fit, fit
from respd.kinetics.model import RESERVED, Model
from respd.kinetics.problem import Choices, Problem
from respd.kinetics.summary import summarize, with_warning
from respd.numerics.least_squares import f_test

# Conventional limits: a lead in BIC below this is weak evidence, and the F-test's level.
_CLEAR_LEAD = 6.0
_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Selection:
    """The fit of the chosen model, and the comparison of all that were tried."""

    chosen: Fit
    # A row for each model, the simplest first.
    table: list[Record]

    def record(self) -> Record:
        """Return the chosen fit's record, with the comparison and a flag if the choice is close."""
        record = summarize(self.chosen)
        if len(self.table) < 2:
            return record
        record["comparison"] = self.table
        close = [r["model"] for r in self.table if not r["chosen"] and r["delta_bic"] < _CLEAR_LEAD]
        if close:
            message = f"the data do not clearly prefer this model to {', '.join(close)}"
            return with_warning(record, "structure_uncertain", message)
        return record


def select(
    models: Sequence[Model],
    experiments: Sequence[Experiment],
    choices: Choices,
    check: Callable[[], None] = lambda: None,
    carried: Sequence[EarlierEstimates] = (),
) -> Selection:
    """Fit every model to the experiments, and return the chosen fit with the comparison.

    Each model takes the choices that concern it.
    """
    if any(model.endogenous for model in models):
        experiments = [experiment.from_dose() for experiment in experiments]
    known = {name for model in models for name in model.parameters}
    fits = []
    for model in models:
        others = known - model.parameters.keys()
        own = choices.within({key.partition("@")[0] for key in choices.names()} - others)
        if len(models) > 1 and model.endogenous:
            own = own.within({*model.parameters, *RESERVED} - {"r_endo", "s_star_endo", "drift"})
        fits.append(fit(Problem(model, experiments, own, check), carried=carried))
    fits.sort(key=lambda own: len(own.problem.free))
    table = _compare(fits)
    return Selection(next(f for f, row in zip(fits, table, strict=True) if row["chosen"]), table)


def _compare(fits: Sequence[Fit]) -> list[Record]:
    """Return the comparison table, with the winner marked as `chosen`.

    The lowest BIC wins, among the models that an F-test prefers to the best simpler one. Correlated
    residuals count as fewer readings, or the larger model would always win.
    """
    closest = min(fits, key=lambda own: own.best.chi2)
    problem = closest.problem
    sizes = [len(own.problem.free) for own in fits]
    count = max(problem.readings / max(c.inflation for c in closest.checks), max(sizes) + 2.0)
    # Misfits below the least noise are only rounding errors, and must not decide between models.
    floor = sum(
        len(experiment.time_s) * (experiment.least_noise / noise) ** 2
        for experiment, noise in zip(problem.experiments, problem.noise, strict=True)
    )
    chi2 = [max(own.best.chi2, floor) for own in fits]
    aic = [count * math.log(c / count) + 2 * size for c, size in zip(chi2, sizes, strict=True)]
    bic = [value + (math.log(count) - 2) * size for value, size in zip(aic, sizes, strict=True)]
    table = []
    for i, own in enumerate(fits):
        row: Record = {
            "model": own.problem.model.name,
            "estimated": sizes[i],
            "chi2": own.best.chi2,
        }
        row |= {"delta_aic": aic[i] - min(aic), "delta_bic": bic[i] - min(bic)}
        row |= dict.fromkeys(("against", "f", "p"))
        if simpler := [j for j in range(i) if sizes[j] < sizes[i]]:
            j = min(simpler, key=bic.__getitem__)
            extra, left = sizes[i] - sizes[j], count - sizes[i]
            f, p = f_test(chi2[j] - chi2[i], extra, chi2[i] / left, left)
            row |= {"against": fits[j].problem.model.name, "f": f, "p": p}
        table.append(row)
    earned = [i for i, row in enumerate(table) if row["p"] is None or row["p"] < _SIGNIFICANCE]
    chosen = min(earned, key=bic.__getitem__)
    return [row | {"chosen": i == chosen} for i, row in enumerate(table)]
