"""One module per subcommand, exporting `command`: a typer function, or a `typer.Typer` group."""
