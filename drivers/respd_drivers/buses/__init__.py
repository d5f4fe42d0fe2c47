"""One module per family of buses, exporting `BUSES`: its classes by `protocol`."""
