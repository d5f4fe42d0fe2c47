"""The manual's generated parts are current, its links lead somewhere, and it stays short."""

import re

import pytest
from declared_tables import alarm_types
from reference_pages import PAGES as GENERATED
from settings_tables import TABLE, refreshed

from respd.features.alarms.settings import AlarmSettings
from tests.support.manual import DOCS, PAGES, ROOT, page_id, read

WRITTEN = [page for page in PAGES if page not in {DOCS / "reference" / name for name in GENERATED}]


def prose(page):
    return re.sub(r"^```.*?^```", "", read(page), flags=re.DOTALL | re.MULTILINE)


def links(page):
    """The file and the anchor of each link within the project."""
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """The anchors that GitHub makes of a page's headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def words(pages):
    """Count as `wc -w` does, but leave out the tables that `make docs` writes."""
    return sum(len(TABLE.sub("", read(page)).split()) for page in pages)


@pytest.mark.parametrize("name", GENERATED)
def test_generated_pages_are_current(name):
    is_current = read(DOCS / "reference" / name) == GENERATED[name]()
    assert is_current, "run `make docs`"


def test_generated_tables_are_current():
    stale = [page_id(page) for page in PAGES if read(page) != refreshed(page)]
    assert stale == [], "run `make docs`"


def names_in_source(pattern):
    sources = (ROOT / "respd").rglob("*.py")
    return {name for path in sources for name in re.findall(pattern, read(path))}


def test_every_alarm_is_declared():
    raised = names_in_source(r'\bAlarm\([\w.()]+, "(\w+)"') | set(AlarmSettings.model_fields)
    assert raised <= {alarm.name for _, alarm in alarm_types()}


def test_the_manual_names_every_error_that_a_command_can_meet():
    errors = names_in_source(r'CommandError\(\s*"(\w+)"')
    assert "wrong_mode" in errors
    assert errors <= set(re.findall(r"`(\w+)`", read(DOCS / "reference/mqtt.md")))


def test_links_lead_to_a_file_and_a_heading():
    broken = [
        f"{page_id(page)}: {target.name}#{anchor}"
        for page in [*PAGES, ROOT / "CONTRIBUTING.md"]
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_index_lists_every_page():
    index = DOCS / "README.md"
    listed = {target for target, _ in links(index)} | {index, ROOT / "README.md"}
    assert [page_id(page) for page in PAGES if page not in listed] == []


def test_start_and_guides_stay_under_ten_thousand_words():
    folders = {DOCS / "start", DOCS / "guides"}
    assert words(page for page in WRITTEN if folders & set(page.parents)) < 10_000


def test_the_written_pages_stay_short():
    # A manual that only grows goes unread and stale. To make room, cut what is said twice.
    assert words(WRITTEN) <= 34_466


def test_the_readme_quotes_figures_that_the_validation_pages_hold():
    rows = re.findall(r"^\| \[.*\]\((docs/validation/\S+)\)(.*)", read(ROOT / "README.md"), re.M)
    assert rows
    for page, cells in rows:
        measured = {float(number) for number in re.findall(r"\d+\.?\d*", read(ROOT / page))}
        assert {float(figure) for figure in re.findall(r"([\d.]+) %", cells)} <= measured, page
