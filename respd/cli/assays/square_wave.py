"""`respd assay square-wave`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command(
    "square_wave", "Readily biodegradable COD of a feed, from the drop in rate when the feed stops."
)
