"""`respd assay substrate`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command(
    "substrate", "Ready COD in mixed liquor, from its rate before and after substrate in excess."
)
