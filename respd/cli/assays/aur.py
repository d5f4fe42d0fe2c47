"""`respd assay aur`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command(
    "aur", "The highest rate of nitrification, from the oxygen that ammonium or nitrite takes."
)
