"""From the app's first page to a study's report, by clicks alone."""

import json
from pathlib import Path

import pytest

from tests.recordings import summary

PROTOCOL = """
details.age = {type = "number"}
details.group = {choices = ["young", "older"]}
steps = [
    {kind = "cap-check"},
    {kind = "rest"},
    {kind = "eog-calibration", duration_s = 24},
    {kind = "break", duration_s = 600},
    {paradigm = "tones.toml"},
]
"""
TASK = """
soa_ms = 800
stimuli.standard = {count = 16, tone_hz = 500, duration_ms = 50}
stimuli.target = {count = 12, tone_hz = 1000, duration_ms = 50, task = "press"}
"""


@pytest.mark.real_time
@pytest.mark.timeout(900)
def test_clicking_through_a_visit_to_a_study_report(assistant, qtbot, tmp_path):
    assistant.choose_folder(study := tmp_path / "Étude 1")
    (study / "pilot.toml").write_text(PROTOCOL)
    (study / "tones.toml").write_text(TASK)
    page = assistant.page("Visit")
    assert page.protocol.currentText() == "pilot.toml"
    qtbot.keyClicks(page.subject, "01")
    for box in (page.rehearse, page.no_devices, page.auto_start):
        box.click()
    assistant.click(page.open)

    panel, study = page.panel, study / "p3lab-rehearsal"
    assistant.click(panel.go)
    assert "'age' is required" in panel.message.text()
    qtbot.keyClicks(panel.fields["age"], "23")
    qtbot.keyClicks(panel.fields["group"], "y")
    assistant.click(panel.go)
    assistant.run(panel.go, panel.job)
    assert "channels are good" in panel.result.text()
    assert panel.heading.text() == "Next: resting-state"
    qtbot.keyClicks(panel.reason, "no time")
    assistant.click(panel.skip)
    assistant.run(panel.go, panel.job)
    assert panel.result.text().startswith("eog-calibration: Usable"), panel.result_details.text()
    assert panel.go.text() == "End the break"
    assistant.click(panel.go)
    assistant.run(panel.go, panel.job)
    assert "The visit is over" in panel.result.text()
    assistant.click(panel.report)
    visit_report = Path(assistant.opened[-1]).read_text(encoding="utf-8")
    assert 'href="task-tones_run-01/report.html"' in visit_report
    assert "Skipped: no time" in visit_report

    result = summary(study / "sub-01" / "task-tones_run-01")
    steps = json.loads((study / "sub-01" / "visit-pilot.json").read_text(encoding="utf-8"))["steps"]
    weights = result["settings"]["eog_weights"]
    assert weights == steps[3]["attempts"][0]["eog_weights"]
    assert weights["Fp1"]["VEOG"] > 2 * abs(weights["Pz"]["VEOG"])
    assert (result["complete"], result["n_done"]) == (True, 28)
    assert (
        study / "participants.tsv"
    ).read_text() == "participant_id\tage\tgroup\nsub-01\t23\tyoung\n"

    page = assistant.page("Participants")
    assert page.table.topLevelItem(0).text(2) == "Finished, 1 skipped"
    assistant.select(page.table, page.table.topLevelItem(0).child(5))
    assistant.click(page.report)
    assert Path(assistant.opened[-1]).parent.name == "task-tones_run-01"

    page = assistant.page("Study")
    for button in (page.write, page.check, page.run):
        assistant.run(button, page.job)
    assistant.click(page.report)
    assert Path(assistant.opened[-1]) == study / "results" / "report.html"
    assert "sub-01" in (study / "results" / "quality.html").read_text(encoding="utf-8")
    assert assistant.page("Reports").table.topLevelItem(0).text(1) == "results/report.html"
