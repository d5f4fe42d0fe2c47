"""Small tables and options for the tests of `respd assay`."""

import numpy as np


def write(path, text):
    path.write_text(text.strip().replace(" | ", "\n") + "\n", encoding="utf-8")
    return path


def write_columns(path, **columns):
    np.savetxt(path, np.c_[*columns.values()], "%.10g", ",", header=",".join(columns), comments="")
    return path


def sets(**settings):
    return [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]


def by(label, outcome):
    return {record[label]: record for record in outcome.records("result") if label in record}


def refusal(outcome):
    assert (outcome.code, outcome.out) == (2, ""), outcome.err
    return outcome.err
