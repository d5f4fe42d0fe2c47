"""`respd assay our`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command(
    "our", "The highest oxygen uptake rate after a dose, or the rate at rest, also per g VSS."
)
