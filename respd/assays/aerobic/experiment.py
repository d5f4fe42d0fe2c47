"""Defines the input of an aerobic assay, which is rates and doses, and the assays' interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from respd.base.contents import Contents
from respd.base.fields import Fields
from respd.base.plugins import load_module
from respd.base.records import Emitted, Record
from respd.base.settings import Settings
from respd.principles.common.settings import RespirometerSettings

# The folder of each assay. Its module there has the assay's name, and exports `ASSAY`.
_FOLDERS = {
    "aur": "activity",
    "biomass": "deduced",
    "bodst": "dose_series",
    "decay": "dose_series",
    "fractions": "fractionation",
    "growth": "fractionation",
    "ic50": "dose_series",
    "loading": "deduced",
    "nitrogen": "dose_series",
    "our": "activity",
    "square_wave": "fractionation",
    "substrate": "deduced",
    "toxicity": "dose_series",
    "two_step": "activity",
}

SettingsT = TypeVar("SettingsT", bound=Settings)


@dataclass(frozen=True)
class Addition:
    """One dose, given by a pump or by hand. Whatever is not known about it is None."""

    time_s: float
    # Its part in the experiment, such as `reference`, `sample`, `calibration` or `atu`.
    label: str | None
    volume_l: float | None
    # The liquid in the vessel after the dose.
    vessel_l: float | None
    contents: Contents
    # The concentration of sludge after the dose, as a share of that at the start of the run.
    biomass_share: float = 1.0
    # Flags that every result from this dose inherits, such as `after_decantation`.
    flags: Sequence[str] = ()
    # The fields of its `bod_st` result, if the principle gives one and it has come.
    result: Record | None = None
    # The operator's name for what was dosed.
    sample: str | None = None
    # An excluded dose still dilutes the sludge, but no assay evaluates the response to it.
    is_excluded: bool = False


@dataclass(frozen=True)
class Experiment:
    """The rate records and the doses of one respirometer, both in time order.

    They come from a running program or from a file. Each rate has its fields and `time_s`.
    """

    respirometer: RespirometerSettings
    rates: Sequence[Record]
    additions: Sequence[Addition]


class AerobicAssay(ABC, Generic[SettingsT]):
    """A test that turns an experiment into results. It keeps no state between evaluations."""

    settings_type: type[SettingsT]
    # The fields and flags of its results, with the main value first.
    units: ClassVar[Fields]

    def __init__(self, settings: SettingsT) -> None:
        self.settings = settings

    def problems(self, planned: Sequence[Addition]) -> Iterator[str]:
        """Yield what a program's planned doses lack for this assay, before any is given."""
        yield from ()

    @abstractmethod
    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        """Return the results and any alarms. Poor data gives a `bad` result, and never an error."""

    def remarks(self, results: Sequence[Record]) -> list[str]:
        """Return what a person should be told about these results, beyond their flags."""
        return []


def aerobic_assay_names() -> list[str]:
    """Return the names of the aerobic assays, as programs spell them."""
    return list(_FOLDERS)


def aerobic_assay_type(name: str) -> type[AerobicAssay[Any]]:
    """Import and return the class of the aerobic assay with this name."""
    assay: type[AerobicAssay[Any]] = load_module(
        f"respd.assays.aerobic.{_FOLDERS[name]}", name
    ).ASSAY
    return assay
