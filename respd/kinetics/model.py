"""Builds a kinetic model from a model file, and checks that it conserves COD and nitrogen.

d(component)/dt = Σ coefficient of the component in a process × rate of that process
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from respd.base.errors import InputError, located, suggest
from respd.kinetics.formulas import TIME, Formula, parse
from respd.kinetics.model_schema import ModelFile, ParameterEntry

# What a starting value may use of the data: see `starts`.
SHOULDER = re.compile(r"(area|rate)_([a-z0-9]+)")
WHOLE_CURVE = ("area", "rate", "baseline")
# The measurement's own parameters: see `observation`.
RESERVED = ("kla", "s_star", "s_star_endo", "do_0", "probe_tau", "r_endo", "drift", "dose_time")
_MOST_SHOULDERS = 4
# By default, a parameter is bounded at this factor on each side of its typical value.
_RANGE = 1e4
# Published matrices round 32/7 and 20/7 to three figures.
_CONTINUITY = 2e-3


@dataclass(frozen=True)
class Parameter:
    """A parameter of a model, with its bounds and its role. `ParameterEntry` explains the fields.

    A parameter whose lower bound is above zero is fitted on a logarithmic scale.
    """

    unit: str
    typical: float
    low: float
    high: float
    start: Formula | None = None
    assumed: bool = False
    freed_by: tuple[str, ...] = ()
    dosed: bool = False
    biomass: bool = False
    # Whether each experiment of a joint fit has its own value, unless the user shares it.
    local: bool = False


@dataclass(frozen=True)
class Process:
    """A row of the matrix: a rate, and the coefficient of each component that it changes."""

    rate: Formula
    stoichiometry: Mapping[str, Formula]


@dataclass(frozen=True)
class Combination:
    """A formula of parameters that is reported with its own uncertainty."""

    formula: Formula
    unit: str
    dosed: bool


@dataclass(frozen=True)
class Model:
    """A checked kinetic model, reduced to the components and parameters that it uses."""

    name: str
    description: str
    oxygen: str
    # The initial value of each component that a rate depends on. The others only close the
    # balances.
    initial: Mapping[str, Formula]
    processes: Mapping[str, Process]
    parameters: Mapping[str, Parameter]
    combinations: Mapping[str, Combination]
    alike: tuple[tuple[str, ...], ...]
    # Whether its rate includes the endogenous rate.
    endogenous: bool
    conserved: tuple[str, ...]

    @property
    def shoulders(self) -> list[str]:
        """The labels of the parts of a respirogram that its starting values refer to."""
        names = {name for p in self.parameters.values() if p.start for name in p.start.names}
        found = (SHOULDER.fullmatch(name) for name in names - self.parameters.keys())
        return sorted({match[2] for match in found if match})


def build_model(name: str, file: ModelFile) -> Model:
    """Turn a model file into a model. Raise `InputError` for an unknown name or a bad balance."""
    _check_names(file)
    processes = {key: _process(key, file) for key in file.only or file.processes}
    if not any(file.oxygen in process.stoichiometry for process in processes.values()):
        raise InputError(f"no process uses oxygen, the component {file.oxygen!r}")
    in_rates = {name for process in processes.values() for name in process.rate.names}
    initial = {
        key: _formula(f"components.{key}.initial", entry.initial, file.parameters)
        for key, entry in file.components.items()
        if key in in_rates
    }
    local = {name for formula in initial.values() for name in formula.names}
    for key in initial:
        if at_rest := file.components[key].at_rest:
            own = _formula(f"components.{key}.at_rest", at_rest, file.parameters)
            initial[key] = Formula("+", (initial[key], own))
    used = in_rates.union(*(formula.names for formula in initial.values()))
    for process in processes.values():
        for key in process.stoichiometry.keys() & {file.oxygen, *initial}:
            used |= process.stoichiometry[key].names
    absent = {key for key, entry in file.parameters.items() if entry.dosed and key not in used}
    parameters = {
        key: replace(_parameter(key, entry, file, used, absent), local=key in local)
        for key, entry in file.parameters.items()
        if key in used
    }
    model = Model(
        name,
        file.description,
        file.oxygen,
        initial,
        processes,
        parameters,
        _combinations(file, parameters, absent),
        tuple(tuple(group) for group in file.alike if used.issuperset(group)),
        any(file.processes[key].endogenous for key in processes),
        _check_continuity(file, processes),
    )
    if len(model.shoulders) > _MOST_SHOULDERS:
        raise InputError(f"starting values may refer to {_MOST_SHOULDERS} shoulders at most")
    return model


def _check_names(file: ModelFile) -> None:
    for key in file.only or ():
        if key not in file.processes:
            raise InputError(f"only: unknown process {key!r}; {suggest(key, file.processes)}")
    for key in (*file.parameters, *file.components):
        if key in (TIME, *RESERVED, *WHOLE_CURVE):
            raise InputError(f"the name {key!r} is reserved")
        if key in file.parameters and (key in file.components or key in file.combinations):
            raise InputError(f"the parameter {key!r} shares its name with another entry")
    freeing = (entry.freed_by for entry in file.parameters.values())
    for key in (key for group in (*file.alike, *freeing) for key in group):
        if key not in file.parameters:
            raise InputError(f"unknown parameter {key!r}; {suggest(key, file.parameters)}")


def _formula(place: str, text: str | float, known: Collection[str]) -> Formula:
    with located(place):
        formula = parse(text)
        for name in sorted(formula.names.difference(known)):
            raise InputError(f"unknown name {name!r}; {suggest(name, known)}")
    return formula


def _process(key: str, file: ModelFile) -> Process:
    entry, place = file.processes[key], f"processes.{key}"
    rate = _formula(f"{place}.rate", entry.rate, [*file.parameters, *file.components, TIME])
    if file.oxygen in rate.names:
        raise InputError(
            f"{place}.rate: oxygen is taken not to limit; for a switching function, put a "
            f"parameter in place of {file.oxygen!r}"
        )
    for name in entry.stoichiometry.keys() - file.components.keys():
        raise InputError(f"{place}: unknown component {name!r}; {suggest(name, file.components)}")
    row = {
        name: _formula(f"{place}.stoichiometry.{name}", text, file.parameters)
        for name, text in entry.stoichiometry.items()
    }
    return Process(rate, row)


def _parameter(
    key: str, entry: ParameterEntry, file: ModelFile, used: set[str], absent: set[str]
) -> Parameter:
    low = entry.typical / _RANGE if entry.low is None else entry.low
    high = entry.typical * _RANGE if entry.high is None else entry.high
    if not (low <= entry.typical <= high and low < high):
        raise InputError(f"parameters.{key}: give `low` and `high` on either side of `typical`")
    start = None
    if entry.start is not None:
        shoulders = [match[0] for match in SHOULDER.finditer(entry.start)]
        known = [*file.parameters, *WHOLE_CURVE, *shoulders]
        start = _formula(f"parameters.{key}.start", entry.start, known)
        start = start.without(file.parameters.keys() - used)
    freed_by = tuple(name for name in entry.freed_by if name not in absent)
    roles = (entry.assumed, freed_by, entry.dosed, entry.biomass)
    return Parameter(entry.unit, entry.typical, low, high, start, *roles)


def _combinations(
    file: ModelFile, parameters: Mapping[str, Parameter], absent: set[str]
) -> dict[str, Combination]:
    """Return the combinations that still have a meaning after processes were left out."""
    kept = {}
    for key, entry in file.combinations.items():
        whole = _formula(f"combinations.{key}.formula", entry.formula, file.parameters)
        formula = whole.without(absent)
        if formula.names <= parameters.keys() and (
            formula == whole or any(parameters[name].dosed for name in formula.names)
        ):
            kept[key] = Combination(formula, entry.unit, entry.dosed)
    return kept


def _check_continuity(file: ModelFile, processes: Mapping[str, Process]) -> tuple[str, ...]:
    """Check that each process conserves COD, N and so on, and return those quantities.

    The check is made at two sets of values, so that no row balances by coincidence.
    """
    if "cod" not in file.components[file.oxygen].content:
        raise InputError(f"components.{file.oxygen}: give content = {{ cod = -1 }}")
    values = {
        key: entry.typical * np.array([1, 0.9 - 0.3 * place / len(file.parameters)])
        for place, (key, entry) in enumerate(file.parameters.items())
    }
    contents = {
        (key, quantity): _formula(f"components.{key}.content.{quantity}", text, file.parameters)
        for key, entry in file.components.items()
        for quantity, text in entry.content.items()
    }
    conserved = tuple(dict.fromkeys(quantity for _, quantity in contents))
    problems = []
    for name, process in processes.items():
        for quantity in conserved:
            with np.errstate(all="ignore"):
                terms = [
                    coefficient.value(values) * contents[key, quantity].value(values) * np.ones(2)
                    for key, coefficient in process.stoichiometry.items()
                    if (key, quantity) in contents
                ]
                excess = sum(terms, np.zeros(2))
                wrong = ~(np.abs(excess) <= _CONTINUITY * sum(map(np.abs, terms), np.zeros(2)))
            if wrong.any():
                problems.append(
                    f"processes.{name}: does not conserve {quantity}: its row adds up to "
                    f"{excess[wrong][0]:.4g}, not 0"
                )
    if problems:
        raise InputError("\n".join(problems))
    return conserved
