"""`respd assay two-step`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command(
    "two_step", "Both steps of nitrification, from the falls in rate at chlorate and at ATU."
)
