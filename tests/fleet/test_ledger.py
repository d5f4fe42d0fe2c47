import json
import math
from contextlib import suppress

from hypothesis import given
from hypothesis import strategies as st

from respd.fleet.ledger import Ledger, Mark
from respd.fleet.messages import JunkError, Page, understand

RECORD = {"type": "rate", "respirometer": "r1", "seq": 1, "time": "2026-12-17T12:00:00Z"}


def row(seq, value=0):
    return understand("respd/lab1/r1/rate", json.dumps(RECORD | {"seq": seq, "r": value}).encode())


def page_of(database, question, from_seq):
    rows = [each for each in database if each.seq >= from_seq]
    return Page("lab1", question, rows[:3], len(rows) <= 3)


def confirmed(database):
    ledger = Ledger("lab1", Mark())
    return ledger, ledger.read(page_of(database, "q", ledger.ask("q", 100.0)))


def test_records_in_order_need_no_question_but_a_gap_and_a_quiet_minute_do():
    ledger, _ = confirmed([row(1)])
    for seq in (2, 3, 2):
        ledger.hear(row(seq))
    assert (ledger.mark.seq, ledger.due_s()) == (3, 160)
    ledger.hear(row(5))
    assert (ledger.mark.seq, ledger.due_s(), ledger.ask("again", 101)) == (3, 101, 3)
    assert ledger.read(page_of([row(3), row(4)], "somebody else's", 3)) == []
    assert (ledger.mark.seq, ledger.due_s()) == (3, 106)
    ledger.is_online = False
    assert ledger.due_s() == math.inf


def test_what_the_node_no_longer_has_is_reported_and_passed():
    ledger, incidents = confirmed([row(4), row(5), row(9)])
    assert [incident[1:4] for incident in incidents] == [
        ("not_on_node", 1, 3),
        ("not_on_node", 6, 8),
    ]
    assert ledger.mark.seq == 9


STEPS = ["heard", "heard", "heard", "missed", "ask", "answer", "unanswered", "reconnect"]


@given(st.lists(st.sampled_from(STEPS) | st.integers(0, 6), min_size=15, max_size=60))
def test_whatever_happens_all_that_the_node_has_is_collected_in_the_end(steps):
    """A number stands for a database that is put back to that many records."""
    ledger, database, collected, on_its_way = Ledger("lab1", Mark()), [], set(), None
    for time_s, step in enumerate([*steps, *["ask", "answer"] * 25]):
        if isinstance(step, int):
            del database[step:]
        if isinstance(step, int) or step == "reconnect":
            ledger.doubt()
        elif step in ("heard", "missed"):
            database.append(row(len(database) + 1, time_s))
            if step == "heard":
                collected.add(database[-1])
                ledger.hear(database[-1])
        elif step == "ask":
            on_its_way = page_of(database, str(time_s), ledger.ask(str(time_s), time_s))
        elif step == "answer" and on_its_way:
            collected.update(on_its_way.rows)
            ledger.read(on_its_way)
        else:
            on_its_way = None
    assert set(database) <= collected
    assert ledger.mark.seq == len(database)


ODD = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.just([[], {}])
FIELDS = st.dictionaries(st.sampled_from([*RECORD, "records", "next_seq", "state", "id"]), ODD)


@given(st.sampled_from(["status", "reply", "r1/rate"]), FIELDS, st.booleans())
def test_any_message_is_understood_or_junk(topic, fields, is_paged):
    body = (
        {"id": 1, "next_seq": None, "records": [RECORD | fields]} if is_paged else RECORD | fields
    )
    with suppress(JunkError):
        heard = understand(f"respd/lab1/{topic}", json.dumps(body).encode())
        for each in [heard] if topic == "r1/rate" else getattr(heard, "rows", []):
            assert (type(each.seq), each.time.utcoffset().total_seconds()) == (int, 0)
            assert json.loads(each.body)["seq"] == each.seq > 0
