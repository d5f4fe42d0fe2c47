"""Finds a DO probe that gives believable but false readings, by testing it against the air.

`history` keeps the readings, and `expectation` what the last cycles predict. `cyclic_signs` (LSS)
and `steady_signs` (LFS) notice when the two disagree. `check` then switches the air to see whether
the probe answers, and gives one of the `verdicts`. `supervisor` joins all this to the daemon. The
method is our own; docs/methods/probe-check.md describes it. Faults that are too brief for a test
are found by the LFS estimator, in `respd.principles.lfs.glitches`.
"""
