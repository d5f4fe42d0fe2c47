"""`respd assay bodst`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command(
    "bodst", "BODst of samples, with the recovery and yield of calibration doses."
)
