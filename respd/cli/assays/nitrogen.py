"""`respd assay nitrogen`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command("nitrogen", "Nitrifiable nitrogen, with or without an inhibitor.")
