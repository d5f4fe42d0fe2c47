"""One module per assay of `respd assay`, exporting `command`: a typer function."""
