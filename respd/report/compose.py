"""Puts a report together, in the order in which the person who signs it reads it."""

from collections.abc import Iterator, Sequence

from respd.base.runs import RunDetails
from respd.report.averages import RateSummary
from respd.report.document import Block, Document, Equations, Facts, Section, Table
from respd.report.findings import Findings, Results
from respd.report.fits import fit_tables
from respd.report.lead import lead_of, standing
from respd.report.methods import Method, find_method
from respd.report.settings import settings_tables
from respd.report.standard import tables as standard
from respd.report.tables import event_tables, rate_tables, result_tables
from respd.report.wording import in_human_time

_MOST_NOTES = 30


def compose(findings: Findings) -> Document:
    """Return the report of these findings. `respd.report.document.as_html` makes a file of it."""
    tests = [standing(own) for own in findings.results if _is_standard(own)]
    described = {key: label for test in tests for key, label in standard.items(test).items()}
    sample = dict(findings.sample)
    for key, label in described.items():
        sample[label] = sample.get(label) or _text(findings.settings.get(key))
    methods = _methods(findings)
    # The principle's allowances matter to an assay only if they have entered its uncertainty.
    is_rig_idle = findings.principle and not any(own.counts_rig_error for own in findings.results)
    shaping = {key for own in methods[: -1 if is_rig_idle else None] for key in own.settings}
    settings = {key: value for key, value in findings.settings.items() if key not in described}
    method_blocks = [*_method_blocks(methods, findings.description), *map(standard.source, tests)]
    sections = [
        Section(
            "Figures and criteria", [t for own in tests for t in standard.criteria_tables(own)]
        ),
        Section("Sample", [Facts(list(sample.items()))]),
        Section("Plots", findings.figures),
        Section("Method", method_blocks),
        Section("Settings", settings_tables(settings, findings.declarations, shaping)),
    ]
    data = [table for results in findings.results for table in _tables(results)]
    data += findings.tables
    data += [table for rates in findings.rates for table in rate_tables(rates)]
    appendix = [
        Section("Appendix: the data", [*data, *event_tables(findings.events), *_notes(findings)])
    ]
    return Document(methods[0].title, findings.subtitle, lead_of(findings), sections, appendix)


def sample_facts(details: RunDetails, vss_g_l: float | None = None) -> list[tuple[str, str]]:
    """Return what is known of a sample. Its name and operator get a line even if they are not."""
    vss_g_l = details.vss_g_l or vss_g_l
    facts = [
        ("Run", details.name),
        ("Sample", details.sample or ""),
        ("Operator", details.operator or ""),
        ("Volatile solids (VSS)", f"{vss_g_l:g} g/L" if vss_g_l else None),
        ("Total solids", f"{details.ts_g_l:g} g/L" if details.ts_g_l else None),
        ("Notes", details.notes),
    ]
    return [(label, text) for label, text in facts if text is not None]


def temperature_facts(summary: RateSummary) -> list[tuple[str, str]]:
    """Return the temperature at which the rates were measured, if it is known."""
    own = summary.temperature
    ends = dict.fromkeys(f"{end:.1f}" for end in (own.lowest, own.highest))
    return [("Temperature", f"{' to '.join(ends)} °C")] if own.count else []


def _text(value: object) -> str:
    return (
        f"{value:g}" if isinstance(value, float) else str("not given" if value is None else value)
    )


def _is_standard(results: Results) -> bool:
    return any(map(standard.is_standard, standing(results)))


def _methods(findings: Findings) -> list[Method]:
    """Return the method that names the report, and then every other one that it rests on."""
    found = {own.assay: own.method for own in findings.results}
    names = [findings.method, *found, *(own.principle for own in findings.rates)]
    names += filter(None, [findings.principle])
    return [found.get(name) or find_method(name) for name in dict.fromkeys(names)]


def _method_blocks(methods: Sequence[Method], description: Sequence[str]) -> Iterator[Block]:
    for method in methods:
        if method.text:
            yield method.text
        if method.equations:
            yield Equations(method.equations)
    yield from description
    # A work that several methods cite is named in full only once.
    works: set[str] = set()
    for source in sorted({method.source for method in methods} - {""}):
        work, _, section = source.partition(", section ")
        yield f"Source: {f'the same, section {section}' if work in works else source}"
        works.add(work)


def _tables(results: Results) -> list[Table]:
    if _is_standard(results):
        return standard.detail_tables(standing(results)) or result_tables(results)
    if "parameters" in results.records[0]:
        return [table for record in results.records for table in fit_tables(record)]
    return result_tables(results)


def _notes(findings: Findings) -> list[Table]:
    notes = list(dict.fromkeys(findings.notes))
    rows = [["What was detected, assumed or skipped"], *([in_human_time(note)] for note in notes)]
    more = f"There were {len(notes) - _MOST_NOTES} more." if len(notes) > _MOST_NOTES else ""
    return [Table("Remarks on the data", rows[: _MOST_NOTES + 1], more)] if notes else []
