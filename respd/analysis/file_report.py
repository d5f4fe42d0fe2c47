"""Makes the report of an analysis of files."""

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from respd.analysis.request import as_texts
from respd.analysis.result import Analysis
from respd.base.records import Record, plain
from respd.base.runs import RunDetails
from respd.files.source import Source
from respd.report.averages import RateSummary
from respd.report.compose import compose, sample_facts, temperature_facts
from respd.report.document import Document
from respd.report.figures import Figure
from respd.report.findings import Findings, Rates, grouped

# The options that choose among the data or constrain a result, and so must stand in a report.
_CHOICES = {
    "exclude": "Bottles left out",
    "from_time": "Readings used from",
    "to_time": "Readings used until",
    "channel": "Channel",
    "column": "Columns",
    "slope": "Stretches fitted",
    "blank": "Blanks",
    "fix": "Parameters held",
    "bound": "Bounds",
}
_CHECKSUM_DIGITS = 16


def analysis_report(
    analysis: Analysis, sources: Sequence[Source], details: RunDetails | None = None
) -> Document:
    """Return the report of an analysis. `respd.report.document.as_html` makes a file of it."""
    details = details or RunDetails()
    by_type: dict[str, list[Record]] = {"rate": [], "result": [], "event": []}
    for record in analysis.records:
        by_type[record["type"]].append(plain(record))
    for result in by_type["result"]:
        result.setdefault("assay", analysis.method)
    results = grouped(by_type["result"], lambda _: analysis.fields)
    rates = list(_rates(analysis, by_type["rate"]))
    sample = sample_facts(details, analysis.settings.get("vss_g_l"))
    if len(rates) == 1:
        sample += temperature_facts(rates[0].summary)
    sample += [("Data", "\n".join(map(_identity, sources))), *_choices(analysis)]
    findings = Findings(
        analysis.method,
        details.sample or ", ".join(source.name for source in sources),
        sample,
        results,
        rates,
        by_type["event"],
        list(_figures(analysis)),
        principle=analysis.principle,
        description=analysis.description,
        tables=analysis.tables,
        settings=analysis.settings,
        declarations=analysis.declarations,
        notes=analysis.notes,
        failures=analysis.failures,
    )
    return compose(findings)


def _rates(analysis: Analysis, records: Sequence[Record]) -> Iterator[Rates]:
    for vessel in dict.fromkeys(record.get("column", "") for record in records):
        own = [record for record in records if record.get("column", "") == vessel]
        summary = RateSummary(analysis.fields, own)
        yield Rates(analysis.method, analysis.fields, summary, own, vessel)


def _figures(analysis: Analysis) -> Iterator[Figure]:
    for make in analysis.figures:
        made = make()
        yield from made if isinstance(made, list) else [made]


def _identity(source: Source) -> str:
    """Write a file's name with the start of its checksum, which ties the report to its data."""
    try:
        content = source.read_bytes() if isinstance(source, Path) else source.content
    except OSError:
        # Such as `book.xlsx#Run 2`, which names a sheet.
        return source.name
    checksum = hashlib.sha256(content).hexdigest()[:_CHECKSUM_DIGITS]
    # A pipe has nothing left to read.
    return f"{source.name} (SHA-256 {checksum}…)" if content else source.name


def _choices(analysis: Analysis) -> Iterator[tuple[str, str]]:
    if models := dict.fromkeys(r["model"] for r in analysis.records if r.get("model")):
        yield "Model", ", ".join(models)
    for name, label in _CHOICES.items():
        if given := analysis.options.get(name):
            text = "; ".join(as_texts(given))
            is_bare_time = name.endswith("_time") and text.replace(".", "").isdigit()
            yield label, f"{text}, in the file's unit" if is_bare_time else text
