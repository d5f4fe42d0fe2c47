"""One module per assay that an `[assays.NAME]` table can run, exporting its class as `ASSAY`."""
