"""`respd assay ic50`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command(
    "ic50", "The concentration that halves the activity, from a dose series."
)
