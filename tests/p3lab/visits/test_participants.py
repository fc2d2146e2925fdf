"""participants.tsv, while people open, sort, type in and save it."""

import csv
import io
import threading
from pathlib import Path
from random import Random

import pytest

from offline.cohort.participants_table import id_key, read_participants
from p3lab.visits import shared_table
from p3lab.visits.protocols import Detail, Protocol, Step
from p3lab.visits.visit import Visit

SAVED_AS = [("\t", "utf-8"), ("\t", "utf-16"), (";", "cp1252"), (",", "utf-8-sig")]


def visit_of(out, subject, name="day1", tasks="ab"):
    steps = [Step(name=task, paradigm="x", counterbalance=True) for task in tasks]
    details = {"age": Detail(required=False), "note": Detail(required=False)}
    steps.insert(0, Step(kind="details", name="details"))
    return Visit(Protocol(name=name, details=details, steps=steps), subject, out, False)


def entered(out, subject, name="day1", tasks="ab", **details):
    visit = visit_of(out, subject, name, tasks)
    visit.give_details(visit.steps[0], details)
    return visit


def cells(out):
    """Return the table as a study reads it, which refuses a doubled row."""
    return {id_key(row.id): row.columns for row in read_participants(out / "participants.tsv", "")}


def save(out, rows, separator="\t", encoding="utf-8"):
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    (out / "participants.tsv").write_bytes(text.getvalue().encode(encoding))


def hold_open(patch):
    """Windows replaces no file that Excel has open."""
    replace = Path.replace

    def refusing(path, target):
        if target.name == "participants.tsv":
            raise PermissionError
        return replace(path, target)

    patch.setattr(Path, "replace", refusing)
    patch.setattr(shared_table, "_PAUSE_S", 0)


@pytest.mark.parametrize("seed", range(12))
def test_no_row_is_lost_doubled_or_altered(tmp_path, monkeypatch, seed):
    rng, answers = Random(seed), {}
    rows = [["Participant ID", "MoCA"], *([f"{number:02d}", "-"] for number in range(1, 9, 2))]
    save(tmp_path, rows)
    typed = {id_key(row[0]): row[1] for row in rows[1:]}
    for number in rng.sample(range(1, 9), 8):
        opened = cells(tmp_path)
        answers[str(number)] = {"age": f"{20 + number}", "note": rng.choice(["007", 'Jö, "x";'])}
        with monkeypatch.context() as patch:
            if is_locked := rng.random() < 0.4:
                hold_open(patch)
            visit = entered(tmp_path, f"{number:02d}", **answers[str(number)])
            assert ("Close it" in visit.state.table_note) == is_locked
        if rng.random() < 0.6:  # The copy that was opened before is sorted, typed in and saved.
            person = rng.choice(list(opened))
            typed[person] = opened[person]["moca"] = rng.choice(["=A1+1", "27,5", "two\nlines"])
            rows = [[cell.lstrip("0") for cell in row.values()] for row in opened.values()]
            save(tmp_path, [opened[person], *rng.sample(rows, len(rows))], *rng.choice(SAVED_AS))
    visit_of(tmp_path, "99").catch_up()
    table = cells(tmp_path)
    assert {key: {"age": row["age"], "note": row["note"]} for key, row in table.items()} == answers
    assert {key: row["moca"] for key, row in table.items() if row["moca"] != "n/a"} == typed


def test_what_people_wrote_around_the_table_stays(tmp_path):
    theirs = "Our cohort\r\nsubject;AGE;;MoCA\r\n1;;x;27;late\r\n\r\n# moved\r\n9;80;;Müller\r\n"
    (path := tmp_path / "participants.tsv").write_bytes(theirs.encode("utf-16"))
    entered(tmp_path, "01", tasks="", age="30")
    entered(tmp_path, "02", tasks="", note="=1")
    assert path.read_bytes().decode().split("\r\n") == [
        "\ufeffOur cohort",
        "subject\tAGE\t\tMoCA\t\tnote",
        "1\t30\tx\t27\tlate\tn/a",
        "",
        "# moved",
        "9\t80\t\tMüller\t\tn/a",
        "sub-02\tn/a\t\tn/a\t\t'=1",
        "",
    ]
    assert [copy.read_bytes() for copy in tmp_path.glob("*.bak")] == [theirs.encode("utf-16")]


@pytest.mark.parametrize(
    ("answer", "saved", "kept", "word"),
    [
        ("007", "7", "007", "undone"),
        ("23.5", "23. Mai", "23.5", "undone"),
        ("3/4", "04/03/2026", "3/4", "undone"),
        ("123456789012345", "1,23457E+14", "123456789012345", "undone"),
        ("Иван", "????", "Иван", "undone"),
        ("Müller", "MÃ¼ller", "Müller", "undone"),
        ("23.5", "23,5", "23,5", ""),
        ("2026-01-05", "05.01.2026", "05.01.2026", ""),
        ("30", "31", "31", "left as it is"),
        ("30", "NA", "NA", "left as it is"),
        ("30", "", "30", "They are back"),
    ],
)
def test_a_spreadsheets_damage_is_undone_and_a_persons_edit_stays(
    tmp_path, answer, saved, kept, word
):
    visit = entered(tmp_path, "01", tasks="", note=answer)
    save(tmp_path, [["participant_id", "age", "note"], ["sub-01", "", saved]])
    visit.catch_up()
    assert cells(tmp_path)["1"]["note"] == kept
    assert word in visit.state.table_note if word else not visit.state.table_note


def test_a_correction_outlasts_an_older_copy(tmp_path):
    visit = entered(tmp_path, "01", age="30", note="x")
    older = (tmp_path / "participants.tsv").read_bytes()
    visit.give_details(visit.steps[0], {"age": "31", "note": ""})
    (tmp_path / "participants.tsv").write_bytes(older)
    entered(tmp_path, "02")
    assert (cells(tmp_path)["1"]["age"], cells(tmp_path)["1"]["note"]) == ("31", "n/a")


def test_a_row_that_could_not_be_written_comes_with_the_next_visit(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        hold_open(patch)
        assert "Close it" in entered(tmp_path, "01", age="30").report.read_text(encoding="utf-8")
    assert "now has the details of sub-01." in entered(tmp_path, "02").state.table_note
    assert cells(tmp_path)["1"]["age"] == "30"


def test_a_later_protocol_gets_columns_of_its_own(tmp_path):
    for subject, days in (("01", "12"), ("02", "21"), ("03", "1")):
        for day in days:
            entered(tmp_path, subject, f"day{day}", "ab" if day == "1" else "cd", note=f"on {day}")
    entered(tmp_path, "04", "other", note="own")
    names = ("note", "note_day1", "note_day2", "task_order_day1", "task_order_day2")
    assert [[row[name] for name in names] for row in cells(tmp_path).values()] == [
        ["on 1", "on 1", "on 2", "a, b", "c, d"],
        ["on 2", "on 1", "on 2", "b, a", "d, c"],
        ["on 1", "on 1", "n/a", "b, a", "n/a"],
        ["own", "n/a", "n/a", "n/a", "n/a"],
    ]


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("1\t30\nparticipant_id\tage\n", "sorted in among the rows"),
        ('participant_id\tage\n2\t"tall\n1\t30\n', "quotation mark"),
        ("name\tage\nAl\t30\n", "no header row"),
    ],
)
def test_a_table_that_cannot_be_understood_is_left_alone(tmp_path, text, word):
    (tmp_path / "participants.tsv").write_text(text)
    assert word in entered(tmp_path, "01", age="30").state.table_note
    assert (tmp_path / "participants.tsv").read_text() == text


def test_a_save_between_reading_and_writing_is_kept(tmp_path):
    rows = [["participant_id"], ["typed"]]

    def edit(sheet):
        if not sheet.rows_of("typed"):
            save(tmp_path, rows)
        sheet.add_row("ours")
        return []

    shared_table.edit_table(tmp_path / "participants.tsv", edit)
    assert list(cells(tmp_path)) == ["typed", "ours"]


def test_visits_take_turns_and_a_crashed_one_holds_nobody_up(tmp_path, monkeypatch):
    path, is_inside, met = tmp_path / "participants.tsv", threading.Event(), []

    def second(sheet):
        is_inside.set()
        sheet.add_row("2")
        return []

    other = threading.Thread(target=shared_table.edit_table, args=(path, second))

    def first(sheet):
        other.start()
        met.append(is_inside.wait(0.3))
        sheet.add_row("1")
        return []

    monkeypatch.setattr(shared_table, "_LONGEST_TURN_S", 60)
    shared_table.edit_table(path, first)
    other.join()
    assert (met, list(cells(tmp_path))) == ([False], ["1", "2"])
    (tmp_path / ".participants.tsv.lock").mkdir()
    monkeypatch.setattr(shared_table, "_LONGEST_TURN_S", 0.1)
    entered(tmp_path, "03")
    assert (list(cells(tmp_path)), list(tmp_path.glob(".*"))) == (["1", "2", "3"], [])
