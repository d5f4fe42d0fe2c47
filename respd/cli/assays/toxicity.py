"""`respd assay toxicity`."""

from respd.cli.assays._experiment import experiment_command

command = experiment_command(
    "toxicity", "The fall of the peak exogenous rate from one reference dose to the next."
)
