"""A visit's bookkeeping, through the command, with steps that record nothing."""

import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from offline.study.recordings import find_recordings
from p3core.errors import P3labError
from p3core.run_parts import why_set_aside
from p3lab.live import stored
from p3lab.live.runs import RunFile
from p3lab.visits import recorded_steps
from p3lab.visits.overview import recorded
from p3lab.visits.protocols import Protocol, Step, load_protocol
from p3lab.visits.state import Attempt, VisitFile
from p3lab.visits.visit import Visit
from tests.offline.cohorts import cleaned
from tests.offline.planted import planted_cohort
from tests.support import run_here

FORMATS = Path(__file__).parents[2] / "formats"
PROTOCOL = FORMATS / "protocol-1.toml"
SKIPS = ("--skip=cap-check", "--skip=pictures", "--skip=auditory-oddball", "--skip=break-1")


def run(out, subject, *flags):
    run_here("visit", PROTOCOL, "--headless", "--subject", subject, "--out", out, *flags)


def opened(out, subject="01", is_simulated=False):
    return Visit(load_protocol(str(PROTOCOL)), subject, out, is_simulated)


def table(out):
    return pd.read_csv(out / "participants.tsv", sep="\t", dtype=str).set_index("participant_id")


def test_details_reach_the_table_and_users_text_stays_text(tmp_path):
    details = ("--detail=Age=23,5", "--detail=group=YOUNG", "--detail=remarks==1+1\t<b>")
    run(tmp_path, "01", *details, *SKIPS, "--reason=<i>no time")
    run(tmp_path, "sub-02", "--step=details", "--detail=age=70", "--detail=group=older")
    assert table(tmp_path).fillna("").values.tolist() == [
        ["auditory-oddball, pictures", "23.5", "young", "'=1+1 <b>"],
        ["pictures, auditory-oddball", "70", "older", ""],
    ]
    report = (tmp_path / "sub-01" / "visit-pilot.html").read_text(encoding="utf-8")
    assert "Skipped: &lt;i&gt;no time" in report
    assert "<b>" not in report
    assert [entry.status for entry in recorded(tmp_path)] == [
        "Finished, 4 skipped",
        "1 of 6 steps done",
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "'age' is required"),
        (("--detail=age=230", "--detail=group=young"), "at most 99"),
        (("--detail=age=old", "--detail=group=young"), "must be a number"),
        (("--detail=age=30", "--detail=group=yung"), "Did you mean 'young'"),
        (("--detail=agee=30",), "Did you mean 'age'"),
        (("--skip=cap-check",), "--reason"),
        (("--skip=capcheck", "--reason=x"), "Did you mean 'cap-check'"),
        (("--repeat=pictures", "--reason=x"), "nothing to repeat"),
        (("--resume",), "to resume"),
    ],
)
def test_a_slip_is_refused_and_leaves_nothing(tmp_path, flags, message):
    with pytest.raises(P3labError, match=message):
        run(tmp_path, "01", *flags)
    assert not list(tmp_path.iterdir())


def test_a_used_id_with_other_details_is_taken_for_another_person(tmp_path):
    run(tmp_path, "01", "--step=details", "--detail=age=30", "--detail=group=young")
    with pytest.raises(P3labError, match="other details"):
        run(tmp_path, "01", "--detail=age=71")
    run(tmp_path, "01", "--repeat=details", "--reason=typo", "--step=details", "--detail=age=31")
    assert table(tmp_path).loc["sub-01", ["age", "group"]].tolist() == ["31", "young"]


def test_the_command_that_resumes_makes_no_change_twice(tmp_path):
    run(tmp_path, "01", "--step=details", "--detail=age=30", "--detail=group=young")
    changes = ("--repeat=details", "--skip=pictures", "--reason=typo  ", "--wait=0.1")
    for _ in range(2):
        with pytest.raises(P3labError, match="stream"):  # The cap check finds no amplifier.
            run(tmp_path, "01", *changes, "--eeg=none", "--onset-channel=AUX1")
    visit = opened(tmp_path)
    assert [one.repeated_because for one in visit.state.steps[0].attempts] == ["typo", ""]
    assert visit.state_of(visit.step_named("pictures")).status == "skipped"


def test_a_repeated_run_is_kept_but_set_aside_and_its_calibration_is_dropped(tmp_path):
    visit = opened(tmp_path)
    step, folder = visit.step_named("pictures"), tmp_path / "sub-01" / "task-a_run-01"
    folder.mkdir(parents=True)
    with visit.changing():
        visit.state_of(step).status = "done"
        visit.state_of(step).attempts.append(
            Attempt(folder=folder.name, eog_weights={"Fz": {"VEOG": 0.2}})
        )
    assert opened(tmp_path).eog_weights() == {"Fz": {"VEOG": 0.2}}
    visit.repeat(step, "fell asleep")
    again = opened(tmp_path)
    assert (why_set_aside(folder), again.state_of(step).status) == ("fell asleep", "to do")
    assert again.eog_weights() == {}
    assert "fell asleep" in visit.report.read_text(encoding="utf-8")


def test_a_claim_lasts_as_long_as_its_process(tmp_path):
    script = "from p3lab.live.claims import own_claim; print(own_claim(), flush=True); input()"
    visit, pipes = opened(tmp_path), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], encoding="utf-8", **pipes) as other:
        visit.state.claim = other.stdout.readline().strip()
        visit.save()
        with pytest.raises(P3labError, match="is running"):
            visit.skip(visit.steps[1], "x")
        other.communicate("\n")
    visit.skip(visit.steps[1], "x")
    assert opened(tmp_path).state.steps[1].status == "skipped"


@pytest.mark.parametrize("kinds", [(True, False), (False, True)])
def test_a_rehearsal_goes_to_a_folder_of_its_own(tmp_path, kinds):
    for is_simulated in kinds:
        details = (f"--detail=age={20 + is_simulated}", "--detail=group=young")
        run(tmp_path, "01", "--step=details", *details, *["--simulate"] * is_simulated)
    rehearsals = tmp_path / "p3lab-rehearsal"
    assert [table(out).age.tolist() for out in (tmp_path, rehearsals)] == [["20"], ["21"]]
    assert [opened(rehearsals, "02", kind).out for kind in (False, True)] == [tmp_path, rehearsals]
    for out in (tmp_path, rehearsals):
        (out / "sub-01" / "recording.xdf").touch()
    assert find_recordings(tmp_path, [".xdf"]) == [tmp_path / "sub-01" / "recording.xdf"]


def test_a_study_takes_rehearsals_only_while_there_is_nothing_else(tmp_path):
    planted_cohort(tmp_path / "data/p3lab-rehearsal", [10, 10])
    check, cohort = cleaned(tmp_path)
    assert len(cohort.participants) == 2
    assert "the simulated ones in" in check.warnings[0]
    planted_cohort(tmp_path / "data", [5])
    check, cohort = cleaned(tmp_path)
    assert len(cohort.participants) == 1
    assert "simulated" not in str(check.warnings)


def test_a_folder_in_which_0_2_0_rehearsed_stays_one_for_rehearsals(tmp_path):
    (tmp_path / "sub-01").mkdir()
    shutil.copyfile(FORMATS / "visit-1.json", tmp_path / "sub-01" / "visit-pilot.json")
    assert opened(tmp_path, "02", is_simulated=True).out == tmp_path
    with pytest.raises(P3labError, match="another folder"):
        opened(tmp_path, "02")


def test_a_study_that_began_with_0_2_0_keeps_its_orders_until_told(tmp_path, caplog):
    steps = [Step(name=name, paradigm="x", counterbalance=True) for name in "abc"]
    protocol = Protocol(name="day", steps=steps)

    def order(number, **options):
        (visit := Visit(protocol, str(number), tmp_path, False, **options)).save()
        return "".join(step.name for step in visit.steps)

    (tmp_path / "sub-101").mkdir()
    (tmp_path / "sub-101" / "visit-day.json").write_text(
        '{"format": 1, "protocol": "day", "subject": "101", "order_number": 101}'
    )
    of_0_2_0 = ["cab", "cba", "bac", "abc", "bca", "cab", "cba", "acb", "abc", "bca", "cab", "cba"]
    assert [order(number) for number in range(101, 113)] == of_0_2_0
    assert "--orders new" in caplog.text
    assert len({order(121, orders="new"), *map(order, range(122, 127))}) == 6
    assert order(101) == of_0_2_0[0]
    with pytest.raises(P3labError, match="keeps them"):
        order(101, orders="new")


def test_the_orders_that_were_asked_for_reach_a_task_after_resuming(tmp_path, monkeypatch):
    begun = []
    monkeypatch.setattr(recorded_steps, "run_session", lambda one, *_: begun.append(one.presenter))
    run(tmp_path, "01", "--orders=old", "--step=break-2")
    for subject in ("01", "02"):
        with pytest.raises(P3labError, match="did not come to its end"):
            run(tmp_path, subject, "--step=pictures")
    assert [flags.get("orders") for flags in begun] == ["old", None]


@pytest.mark.parametrize("form", ["{}_07", "G7_T0{}"])
def test_ids_that_all_give_one_number_are_pointed_out(tmp_path, caplog, form):
    for number in range(1, 4):
        opened(tmp_path, form.format(number)).save()
    assert not caplog.text
    opened(tmp_path, "4_07")
    assert "all count as number 7" in caplog.text
    run(tmp_path, "4_07", "--counterbalance=4", "--step=break-2")
    state = opened(tmp_path, "4_07").state
    assert (state.order_number, state.counterbalance) == (4, 4)


def test_ids_without_a_number_are_counterbalanced_as_they_come(tmp_path):
    for subject in ("abc", "xyz"):
        opened(tmp_path, subject).save()
    firsts = [opened(tmp_path, subject).steps[2].name for subject in ("abc", "xyz")]
    assert firsts == ["auditory-oddball", "pictures"]
    assert [opened(tmp_path, subject).state.counterbalance for subject in ("abc", "xyz")] == [1, 2]


def test_format_1_opens_and_a_later_or_damaged_file_is_left_alone(tmp_path):
    assert stored.load(RunFile, FORMATS / "run-1.json").presenter["seed"] >= 0
    visit = stored.load(VisitFile, FORMATS / "visit-1.json")
    assert visit.progress() == "Finished, 1 skipped"
    assert any(step.attempt and step.attempt.eog_weights for step in visit.steps)
    shutil.copyfile(FORMATS / "set-aside-1.json", tmp_path / "set-aside.json")
    assert why_set_aside(tmp_path) == "fell asleep"
    (path := tmp_path / "sub-01" / "visit-pilot.json").parent.mkdir()
    for text, message in (('{"format": 2}', "Update p3lab"), ('{"format": 1, "sub', "damaged")):
        path.write_text(text)
        with pytest.raises(P3labError, match=message):
            run(tmp_path, "01", "--skip=1", "--reason=x")
        assert path.read_text() == text
