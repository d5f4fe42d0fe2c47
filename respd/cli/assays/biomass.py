"""`respd assay biomass`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command(
    "biomass", "Active biomass, from the endogenous rate or the rate with a substrate in excess."
)
