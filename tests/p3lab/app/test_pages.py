import socket
import sys
from pathlib import Path

import pytest
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication, QLabel

from p3lab.app.window import AppWindow
from p3lab.app.workspace import Workspace
from p3lab.commands.app import app
from p3lab.live.lab_setup import load_setup
from tests.offline.planted import planted_cohort
from tests.recordings import AMPLIFIER, summary
from tests.templates import SAMPLE


def test_a_page_that_needs_a_folder_says_so(assistant):
    for name in ("Participants", "Study"):
        assert "Choose the study's folder" in assistant.page(name).message.text()
    assistant.click((page := assistant.page("Visit")).open)
    assert "Choose the study's folder" in page.message.text()


def test_the_folder_is_remembered(assistant, tmp_path):
    assistant.choose_folder(tmp_path / "Größe, 2")
    assert Workspace(None).folder == tmp_path / "Größe, 2"


def test_the_set_up_is_saved_from_its_form(assistant, qtbot):
    page = assistant.page("Lab set-up")
    typed = {"screen": "2", "screen_width_cm": "52,7", "distance_cm": "0.6", "markers": "a, b"}
    typed["trigger_baud"] = "9600"
    for name, text in typed.items():
        qtbot.keyClicks(page.fields[name], text)
    assistant.click(page.save)
    assert (page.message.tone, "distance_cm" in page.message.text()) == ("bad", True)
    page.fields["distance_cm"].setText("60")
    assistant.click(page.save)
    screen = {"screen": 2, "screen_width_cm": 52.7, "distance_cm": 60}
    assert load_setup().devices() == screen | {"trigger_baud": 9600}
    assert load_setup().markers == ("a", "b")


def test_a_visit_is_taken_up_again_and_text_stays_text(assistant, qtbot, tmp_path):
    assistant.choose_folder(tmp_path / "study")
    page = assistant.page("Visit")
    qtbot.keyClicks(page.subject, "<b>7")
    assistant.click(page.open)
    assistant.click(page.panel.skip)
    assert "Say why" in page.panel.message.text()
    qtbot.keyClicks(page.panel.reason, "<img src=x>")
    assistant.click(page.panel.skip)
    assistant.click(page.other)
    assert page.subject.text() == ""

    people = assistant.page("Participants")
    assistant.select(people.table, people.table.topLevelItem(0))
    assistant.click(people.resume)
    assert page.panel.heading.text() == "Next: cap-check"
    assistant.select(page.panel.steps, page.panel.steps.topLevelItem(0))
    marked_up = [one for one in assistant.window.findChildren(QLabel) if "<" in one.text()]
    assert len(marked_up) >= 2
    assert {one.textFormat() for one in marked_up} == {Qt.TextFormat.PlainText}
    qtbot.keyClicks(page.panel.reason, "consent came")
    assistant.click(page.panel.repeat)
    assert page.panel.go.text() == "Save the details"


@pytest.mark.slow
def test_after_a_rehearsal_the_real_studys_ids_and_protocols_count(assistant, qtbot, tmp_path):
    assistant.choose_folder(study := tmp_path / "study")
    (study / "sub-07").mkdir()
    for name in ("day1", "day2"):
        (study / f"{name}.toml").write_text("[[steps]]\nkind = 'break'\n")
    page = assistant.page("Visit")
    qtbot.keyClicks(page.subject, "07")
    page.rehearse.click()
    assert (page.known.text(), page.open.text()) == ("", "Open the rehearsal")
    assert str(study / "p3lab-rehearsal") in page.where.text()
    assistant.click(page.open)
    assistant.click(page.other)

    page.rehearse.click()
    assert page.subject.placeholderText().endswith("08")
    assert page.protocol.findText("day2.toml") >= 0
    qtbot.keyClicks(page.subject, "07")
    assert "recorded before" in page.known.text()
    assistant.click(page.open)
    assert page.panel.visit.out == assistant.window.workspace.folder == study


def test_a_real_file_is_analysed_and_a_wrong_one_is_explained(assistant, tmp_path, data_folder):
    page = assistant.page("Analyse a file")
    page.file.setText(str(tmp_path / "missing.vhdr"))
    assistant.run(page.run, page.job, succeeds=False)
    assert "missing.vhdr" in page.result.text()
    page.file.setText(f'"{data_folder}/guess_the_number/Blatnice/blatnice20141023_24.vhdr"')
    page.events.setText("target=S  1, standard=2,3, 4")
    page.flags.setText("--reject 150")
    page.template.path.setText(f'"{SAMPLE}"')
    assistant.run(page.run, page.job)
    assistant.click(page.report)
    (folder,) = (tmp_path / "Documents" / "p3lab" / "analyses").iterdir()
    settings = summary(folder)["settings"]
    assert settings["conditions"] == {"target": ["S  1"], "standard": ["2", "3", "4"]}
    assert (settings["reject"]["amplitude_uv"], len(assistant.opened)) == (150, 1)
    assert summary(folder)["template"]["channels"] == ["Fz", "Cz", "Pz"]


@pytest.mark.real_time
def test_streams_are_listed_and_a_bridge_is_started_and_stopped(assistant, qtbot, start):
    start(*AMPLIFIER).wait_for("ready")
    with qtbot.waitSignal(assistant.window.pages["Amplifier"].search.ended, timeout=120_000):
        page = assistant.page("Amplifier")
    assert page.streams.topLevelItem(0).text(3) == "500 Hz"
    assistant.select(page.streams, page.streams.topLevelItem(0))
    assistant.click(page.use)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(120)
        page.host.setText("127.0.0.1")
        page.port.setText(str(server.getsockname()[1]))
        assistant.click(page.switch)
        with server.accept()[0]:
            assistant.run(page.switch, page.bridge, succeeds=False)
    assert page.switch.text() == "Start the bridge"
    assert (load_setup().eeg, load_setup().bridge) == ("amp", "rda")


def test_the_command_opens_without_a_console(assistant, monkeypatch):
    def close_all():
        seen.extend(w for w in QApplication.topLevelWidgets() if isinstance(w, AppWindow))
        for window in seen:
            window.close()

    seen = []
    for name in ("stdin", "stdout", "stderr"):
        monkeypatch.setattr(sys, name, None)
    QTimer.singleShot(0, close_all)
    app()
    assert set(seen) - {assistant.window}


@pytest.mark.slow
def test_a_button_tests_robustness_and_opens_its_page(assistant, tmp_path, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    planted_cohort(tmp_path / "study" / "data", [8, 9, 10])
    text = 'recipe = []\ndata = "data"\n[robustness]\nlowpass_hz = [20]\n'
    text += '[statistics]\nprimary = "P3 amplitude"'
    (tmp_path / "study" / "study.toml").write_text(text)
    assistant.choose_folder(tmp_path / "study")
    page = assistant.page("Study")
    assistant.run(page.robustness, page.job)
    assert "it holds in both variants" in Path(assistant.opened[-1]).read_text("utf-8")
