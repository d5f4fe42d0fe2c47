"""Assays on the rates and doses of one aerobic respirometer: one module each, with an `ASSAY`."""
