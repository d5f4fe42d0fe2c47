"""One module per instrument, named as its driver's module, and exporting `INSTRUMENT`."""
