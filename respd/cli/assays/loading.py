"""`respd assay loading`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command(
    "loading", "The sludge loading rate of a tank, from its rate and that of the return sludge."
)
