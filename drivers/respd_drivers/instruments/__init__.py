"""One module per instrument, named as its `driver` with `_` for `-`, and exporting `DRIVER`."""
