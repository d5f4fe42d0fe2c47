"""`respd assay decay`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command(
    "decay", "Decay rates, from the endogenous rate or from repeated doses."
)
