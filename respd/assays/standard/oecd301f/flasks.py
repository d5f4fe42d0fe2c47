"""What each flask of a 301F test holds, and the theoretical oxygen demand (ThOD) that follows."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from respd.assays.standard.oecd301f.settings import Role
from respd.assays.standard.oecd301f.thod import Thod
from respd.base.errors import InputError
from respd.physics.stoichiometry import OXYGEN_PER_AMMONIUM, OXYGEN_PER_NITROGEN

# Two ThOD values this close are taken to be of the same substance.
_SAME_SUBSTANCE = 0.01


@dataclass(frozen=True)
class Substance:
    """An amount of a substance in a flask."""

    mg_l: float
    thod: Thod


@dataclass(frozen=True)
class Flask:
    """One flask's contents, and what was analysed in it at the end of the test."""

    name: str
    role: Role
    substances: Sequence[Substance] = ()
    ph: float | None = None
    # How much each rose over the test, in mg N/L.
    nitrate_n_mg_l: float | None = None
    nitrite_n_mg_l: float | None = None

    @property
    def nitrified_mg_l(self) -> float | None:
        """The oxygen that nitrification took, or None if that was not analysed."""
        if self.nitrate_n_mg_l is None and self.nitrite_n_mg_l is None:
            return None
        nitrate, nitrite = self.nitrate_n_mg_l or 0.0, self.nitrite_n_mg_l or 0.0
        return OXYGEN_PER_NITROGEN * nitrate + OXYGEN_PER_AMMONIUM * nitrite


def thod_by_flask(flasks: Sequence[Flask], note: Callable[[str], None]) -> Mapping[str, Thod]:
    """Return the ThOD in mg/L of each flask but the blanks, or raise `InputError`.

    A toxicity flask holds the test substance and the reference. Whichever of them it does not list
    is taken to be there as in the other flasks, and `note` is told so.
    """
    for role in ("test", "blank"):
        if not any(flask.role == role for flask in flasks):
            raise InputError(f"no flask has the role {role}")
    found = {}
    for flask in flasks:
        substances = flask.substances
        if flask.role == "blank":
            if substances:
                raise InputError(f"{flask.name} is a blank, so its substance_mg_l must be 0")
            continue
        if flask.role == "toxicity" and len(substances) < 2:
            substances = _toxicity_mixture(flask, flasks, note)
        if not substances:
            raise InputError(f"{flask.name} needs substance_mg_l, and a formula or thod_mg_mg")
        found[flask.name] = Thod(
            sum(own.mg_l * own.thod.to_ammonium for own in substances),
            sum(own.mg_l * own.thod.to_nitrate for own in substances),
        )
        if found[flask.name].to_ammonium <= 0:
            raise InputError(f"{flask.name} has no oxygen demand but for its nitrogen")
    return found


def _toxicity_mixture(
    flask: Flask, flasks: Sequence[Flask], note: Callable[[str], None]
) -> Sequence[Substance]:
    test, reference = (_usual_substance(flasks, role) for role in ("test", "reference"))
    if not (test and reference):
        raise InputError(f"{flask.name} is a toxicity control, which needs a reference flask too")
    if not flask.substances:
        return [test, reference]
    (own,) = flask.substances
    for listed, other, name in ((test, reference, "reference"), (reference, test, "test")):
        is_same = math.isclose(
            own.thod.to_ammonium, listed.thod.to_ammonium, rel_tol=_SAME_SUBSTANCE
        )
        if is_same and own.mg_l < listed.mg_l + other.mg_l / 2:
            note(f"{flask.name} is taken to hold {other.mg_l:g} mg/L of the {name} substance too")
            return [own, other]
    note(
        f"the {own.mg_l:g} mg/L in {flask.name} are taken as test substance and reference together"
    )
    return [own]


def _usual_substance(flasks: Sequence[Flask], role: Role) -> Substance | None:
    """Return the contents of a role's flasks as one substance, at their mean concentration."""
    own = [flask for flask in flasks if flask.role == role and flask.substances]
    if not own:
        return None
    substances = [substance for flask in own for substance in flask.substances]
    amounts = [substance.mg_l for substance in substances]
    thod = Thod(
        fmean([substance.thod.to_ammonium for substance in substances], amounts),
        fmean([substance.thod.to_nitrate for substance in substances], amounts),
    )
    return Substance(sum(amounts) / len(own), thod)
