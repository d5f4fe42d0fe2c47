"""Chooses the results with which a report begins, and says in words whether they are valid."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from respd.base.fields import Field, Fields
from respd.base.records import Quality, worst
from respd.principles.common.uncertainty import TERMS
from respd.report import fits
from respd.report.averages import Average
from respd.report.document import KeyResult, Lead, Validity
from respd.report.findings import Findings, Rates, Results
from respd.report.methods import find_method
from respd.report.standard import tables as standard
from respd.report.tables import subjects
from respd.report.values import Values, shown_unit
from respd.report.wording import (
    capitalised,
    counted,
    likely_range,
    listed,
    number,
    plain_text,
    words,
)

# The lines of one assay that fit on the first page. The tables hold the rest.
_MOST_LINES = 12
# Our limits. A mean is valid if this share of its rates is good, and the rate counts as steady if
# its extremes differ by less than this share of the mean.
_GOOD_SHARE = 0.9
_STEADY_SHARE = 0.2
# These add up over a run, so that the last value is the result.
_TOTALS = ("gas_nml", "methane_nml")
# What leads in place of a field that the rig or the sample did not give.
_STAND_INS = {
    "r_o2_mg_l_h": ("uptake_mg_h",),
    "r_endo_mg_l_h": ("r_exo_mg_l_h",),
    "bod_st_sample_mg_l": ("bod_st_mg_l",),
    "bod_mg_l": ("bod_at_least_mg_l", "bod_at_most_mg_l"),
}
_CONVENTION = (
    "The figure after ± is the standard uncertainty, and the likely range spans two of them on "
    "each side (about 95 %)."
)
_CONTROL = {
    True: "The control met its limits.",
    False: "The control missed its limits, so the test is not validated.",
    None: "No control has validated the test.",
}
_EFFECTS = {
    "inhibition": "The sample inhibits the {group}.",
    "stimulation": "The sample stimulates the {group}.",
    "none": "No effect on the {group} was detected.",
}


def lead_of(findings: Findings) -> Lead:
    """Return the key results of a report, with their validity and the small print on them."""
    measured = leading(findings.results)
    lines: list[KeyResult] = []
    conclusions: list[str] = []
    remarks: list[str] = []
    for results in measured:
        own = list(_result_lines(results))
        if len(own) > _MOST_LINES and results.assay != "fit":
            # Bottles have no order, but of a series in time the latest matter most.
            is_series = "time" in results.records[0]
            own = own[-_MOST_LINES:] if is_series else own[:_MOST_LINES]
            remarks.append(
                f"Only the {'latest' if is_series else 'first'} results stand here. The tables "
                "below have the rest."
            )
        lines += [*own, *_sample_means(results)]
        conclusions += _conclusions(results)
    for rates in findings.rates:
        lines += _rate_lines(rates)
    # A range would lend trust to a value that has failed a check.
    lines = [replace(line, interval="") if line.quality == "bad" else line for line in lines]
    if any("±" in line.value for line in lines):
        remarks += [_CONVENTION, *_uncertainty_remarks(measured, findings.rates)]
    remarks += [remark for rates in findings.rates for remark in _unsteady(rates)]
    others = (own for own in findings.results if own.is_measurement and own not in measured)
    if count := sum(len(own.records) for own in others):
        remarks.append(f"The appendix has {counted(count, 'further result')}, judged one by one.")
    validity = _validity(measured, findings.rates, findings.failures)
    return Lead(lines, validity, conclusions, list(dict.fromkeys(filter(None, remarks))))


def leading(all_results: Sequence[Results]) -> list[Results]:
    """Return the results that a run was made for.

    A program's assays come before the BODst of single doses, and those before fits to them.
    """
    measured = [own for own in all_results if own.is_measurement]
    assays = [own for own in measured if own.assay not in ("bod_st", "fit")]
    return assays or [own for own in measured if own.assay == "bod_st"] or measured


def standing(results: Results) -> list[Values]:
    """Return the results that count: those not excluded, and of a test's updates the latest."""
    kept = [record for record in results.records if not record.get("excluded")]
    if results.assay not in ("bmp", "oecd209", "oecd301f"):
        return kept
    keys = ("group", "role", "respiration")
    return list({tuple(record.get(key) for key in keys): record for record in kept}.values())


def _result_lines(results: Results) -> Iterator[KeyResult]:
    records = standing(results)
    if results.assay == "oecd209":
        # Its limits are not symmetric, and stand in its conclusions.
        return
    if records and "parameters" in records[0]:
        yield from fits.key_results(records)
        return
    if results.assay == "sma":
        records = [record for record in records if not record.get("bottle")] or records
    if results.assay == "oecd301f":
        records = [record for record in records if record["role"] == "test"]
    declared = dict(results.fields.declared)
    names = results.method.leading or list(results.fields)[:1]
    if results.assay == "fit":
        # A live fit has a field for each estimate, and each dose brings a new fit.
        estimates = fits.live_estimates(results.records, results.fields)
        records, names = records[-1:], [own.name for own in estimates]
        declared = {own.name: own for own in estimates}
    named = dict(zip(map(id, results.records), subjects(results), strict=True))
    for record in records:
        subject = named[id(record)]
        present = [name for own in names for name in _with_stand_ins(own, record)]
        for name in present:
            line = _line(declared[name], subject, record[name], declared[name].shown_sd(record))
            yield _qualified(replace(line, quality=_quality(record)), name, record)
        if names and not present:
            yield KeyResult(declared[names[0]].label, subject, "no result", quality="bad")


def _sample_means(results: Results) -> Iterator[KeyResult]:
    """Yield the mean BODst of each named sample that was dosed more than once."""
    if results.assay != "bod_st":
        return
    usable = [r for r in standing(results) if r["quality"] != "bad" and r.get("sample")]
    for sample in dict.fromkeys(record["sample"] for record in usable):
        own = [record for record in usable if record["sample"] == sample]
        average = Average(results.fields.declared["bod_st_sample_mg_l"])
        for record in own:
            average.add(record)
        if average.count > 1:
            subject = f"{sample}, mean of {counted(average.count, 'dose')}"
            line = _line(average.field, subject, average.mean, average.sd)
            yield replace(line, quality=worst(record["quality"] for record in own))


def _with_stand_ins(name: str, record: Values) -> list[str]:
    def has(key: str) -> bool:
        return record.get(key) is not None and math.isfinite(record[key])

    return [name] if has(name) else list(filter(has, _STAND_INS.get(name, ())))


def _line(field: Field, subject: str, value: float, sd: float | None) -> KeyResult:
    interval = likely_range(value, sd, is_logarithmic=field.name == "ic50_mg_l")
    return KeyResult(field.label, subject, number(float(value), sd), shown_unit(field), interval)


def _qualified(line: KeyResult, name: str, record: Values) -> KeyResult:
    """Return a key result with its day and basis, without which a BOD or a BMP means nothing."""
    if name in ("bod_mg_l", "bmp_nml_g", "degradation_pct") and record.get("day") is not None:
        line = replace(line, quantity=f"{line.quantity} on day {record['day']:.3g}")
    if name == "bmp_nml_g" and record.get("basis"):
        line = replace(line, unit=f"{line.unit} {record['basis'].upper()}")
    return line


def _rate_lines(rates: Rates) -> Iterator[KeyResult]:
    summary = rates.summary
    means = {name: own.mean for name, own in summary.averages.items() if own.count}
    names = find_method(rates.principle).leading or list(rates.fields)[:1]
    for name in (name for own in names for name in _with_stand_ins(own, means)):
        average, last = summary.averages[name], summary.last or {}
        if name in _TOTALS:
            if last.get(name) is None:
                continue
            how, value, sd = "in all", last[name], average.field.shown_sd(last)
        else:
            how = f"mean of {counted(average.count, 'rate')}" if average.count > 1 else ""
            value, sd = average.mean, average.sd
        line = _line(average.field, ", ".join(filter(None, [rates.vessel, how])), value, sd)
        yield replace(line, quality=_quality_of_rates(rates))


def _quality_of_rates(rates: Rates) -> Quality:
    summary = rates.summary
    if not summary.used:
        return "bad"
    is_sound = summary.counts["good"] >= _GOOD_SHARE * (summary.used + summary.counts["bad"])
    if any(name in summary.averages for name in _TOTALS) and summary.last:
        is_sound = summary.last["quality"] == "good"
    return "good" if is_sound else "uncertain"


def _unsteady(rates: Rates) -> Iterator[str]:
    """Yield a warning if a mean hides a large change of the rate."""
    names = find_method(rates.principle).leading
    own = rates.summary.averages.get(names[0]) if names else None
    if own and own.count > 1 and own.field.name not in _TOTALS:
        spread = own.highest - own.lowest
        if spread > max(_STEADY_SHARE * abs(own.mean), 2 * (own.sd or 0.0)):
            yield (
                f"The rate{f' of {rates.vessel}' if rates.vessel else ''} was not steady: it "
                f"ranged from {own.lowest:.3g} to {own.highest:.3g} {own.field.unit}, which the "
                "uncertainty of its mean does not express."
            )


def _conclusions(results: Results) -> list[str]:
    records = standing(results)
    if records and standard.is_standard(records[0]):
        told = standard.conclusions(records)
        return [sentence.replace(": too_close (", ": too close to call (") for sentence in told]
    if results.assay != "toxicity":
        return []
    latest = {record.get("group"): record for record in records}
    return [
        _EFFECTS[record["effect"]].format(group="sludge" if group in ("both", None) else group)
        for group, record in latest.items()
        if record.get("effect") and record["quality"] != "bad"
    ]


def _uncertainty_remarks(measured: Sequence[Results], all_rates: Sequence[Rates]) -> Iterator[str]:
    is_mixed = len({own.method.uncertainty for own in measured} | _scopes(all_rates)) > 1
    causes = Counter[str]()
    for results in measured:
        scope = results.method.uncertainty
        if results.counts_rig_error:
            scope += " It counts what is not known about the probe and the rig."
        elif results.method.shares_rig_error:
            scope += " It leaves out any systematic error of the rates, as none is known."
        yield _of(results.method.title if is_mixed else "", scope)
        usable = (record for record in standing(results) if record["quality"] != "bad")
        causes.update(record["limited_by"] for record in usable if record.get("limited_by"))
    for scope in _scopes(all_rates):
        yield _of("Rates" if is_mixed else "", scope)
    if any(own.summary.used > 1 and "gas_nml" not in own.fields for own in all_rates):
        yield "Averaging does not reduce the errors that all rates share, so a mean keeps them."
    causes = causes or sum((rates.summary.limited_by for rates in all_rates), Counter[str]())
    for cause, _ in causes.most_common(1):
        yield TERMS[cause].partition(". ")[0] + "." if cause in TERMS else ""


def _scopes(all_rates: Sequence[Rates]) -> set[str]:
    """Return what the rates' uncertainty includes. Release 0.1.0 stored no totals."""
    scopes = set()
    for rates in all_rates:
        totals = [own.total_sd for own in rates.fields.declared.values() if own.total_sd]
        last = rates.summary.last or {}
        if totals and not any(name in last for name in totals):
            scopes.add("It is that of the fit alone, and leaves out the probe and the rig.")
        else:
            scopes.add(find_method(rates.principle).uncertainty)
    return scopes


def _of(title: str, scope: str) -> str:
    scope = scope.strip().replace("It ", "The uncertainty ", 1)
    return f"{title}: {scope}" if title and scope else scope


def _validity(
    measured: Sequence[Results], all_rates: Sequence[Rates], failures: Sequence[str]
) -> Validity:
    qualities: list[Quality] = ["bad"] * len(failures)
    sentences: list[str] = []
    reasons: dict[str, str] = {}
    records = [record for results in measured for record in standing(results)]
    for results in measured:
        own = standing(results)
        flags = Counter(flag for record in own for flag in record["flags"])
        reasons |= _reasons(flags, results.fields, "result", len(own))
    qualities += [_quality(record) for record in records]
    if records:
        sentences.append(_tally(Counter(qualities[len(failures) :]), "result"))
    if excluded := sum(bool(r.get("excluded")) for own in measured for r in own.records):
        sentences.append(f"The operator excluded {counted(excluded, 'result')}.")
    sentences += dict.fromkeys(_CONTROL[r["validated"]] for r in records if "validated" in r)
    for rates in all_rates:
        qualities.append(_quality_of_rates(rates))
        sentences += _rate_sentences(rates)
        reasons |= _reasons(rates.summary.flags, rates.fields, "rate", rates.summary.counts.total())
    listed_reasons = [*reasons.items(), *(("No result", failure) for failure in failures)]
    listed_reasons += [("Warning", f"{w}.") for r in records for w in _warnings(r)]
    if not qualities:
        return Validity("bad", "No result", " ".join(sentences) or "Nothing has been measured.")
    quality = worst(qualities)
    verdict = {"good": "Valid", "uncertain": "Use with care", "bad": "Not valid"}[quality]
    if quality == "bad" and set(qualities) != {"bad"}:
        quality, verdict = "uncertain", "Valid only in part"
    return Validity(quality, verdict, " ".join(sentences), list(dict.fromkeys(listed_reasons)))


def _quality(record: Values) -> Quality:
    """Return a result's quality. A standard test that fails its validity criteria is bad."""
    is_invalid = record.get("valid") is False or record.get("verdict") == "invalid"
    quality: Quality = "bad" if is_invalid else record["quality"]
    return quality


def _warnings(record: Values) -> list[str]:
    """Return what a fit says of itself, which names the parameters that its flags concern."""
    return list(record.get("warnings") or filter(None, [record.get("message")]))


def _tally(counts: Counter[str] | Counter[Quality], noun: str) -> str:
    states = {
        "good": "passed the quality checks",
        "uncertain": "raised a doubt",
        "bad": "failed a quality check",
    }
    found = {states[key]: count for key, count in counts.items() if key in states and count}
    total = sum(found.values())
    if len(found) == 1:
        subject = (
            f"The {noun}"
            if total == 1
            else f"All {counted(total, noun)}".replace("All 2 ", "Both ")
        )
        return f"{subject} {next(iter(found))}."
    parts = [f"{found[state]:,} {state}" for state in states.values() if state in found]
    return f"Of {counted(total, noun)}, {listed(parts)}."


def _rate_sentences(rates: Rates) -> Iterator[str]:
    counts, prefix = rates.summary.counts, f"{rates.vessel}: " if rates.vessel else ""
    if counts.total() > counts["excluded"]:
        yield prefix + _tally(counts, "rate")
    if counts["excluded"]:
        yield f"The operator excluded {counted(counts['excluded'], 'further rate')}."
    if counts["bad"] or counts["excluded"]:
        yield "Rates that failed or were excluded are left out of every mean."


def _reasons(flags: Counter[str], fields: Fields, noun: str, total: int) -> dict[str, str]:
    """Return the declared advice for each flag, under a title that says how often it came."""
    reasons = {}
    for flag, count in flags.most_common():
        title = capitalised(words(flag)) + (f" ({counted(count, noun)})" if total > 1 else "")
        reasons[title] = plain_text(fields.flags[flag].advice) if flag in fields.flags else ""
    return reasons
