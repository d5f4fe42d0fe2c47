"""`respd assay fractions`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command(
    "fractions", "Readily and slowly biodegradable COD of a sample, and its ammonium."
)
