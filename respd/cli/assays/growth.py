"""`respd assay growth`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command(
    "growth", "Heterotrophs in wastewater, from how its rate grows with no sludge added."
)
