"""Choosing a protocol and a participant."""

import re
from contextlib import suppress
from pathlib import Path

from PySide6.QtWidgets import (
    QCheckBox,
    QFileDialog,
    QLineEdit,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from p3core.errors import P3labError
from p3core.text.settings_file import read_toml
from p3core.text.text_files import safe_name
from p3lab.app.visit_panel import VisitPanel
from p3lab.app.widgets import Page, TemplateField, Text, card, choice, form, row
from p3lab.app.workspace import Workspace
from p3lab.live import stored
from p3lab.live.lab_setup import load_setup
from p3lab.visits.options import VisitOptions
from p3lab.visits.protocols import copy_protocol, load_protocol, preset_names
from p3lab.visits.state import VisitFile
from p3lab.visits.visit import Visit, folder_for_visits, study_folder

_REHEARSED_STEP_S = 30


class VisitPage(Page):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__("Visit", "")
        self._workspace = workspace
        self.panel: VisitPanel | None = None
        self._out: Path | None = None
        self.protocol, self.about = choice([]), Text(tone="idle")
        self.subject, self.known = QLineEdit(placeholderText="Such as 07; never a name"), Text()
        self.template = TemplateField()
        self.rehearse = QCheckBox(
            f"Rehearse: a simulated participant, and {_REHEARSED_STEP_S} s of each task"
        )
        self.where = Text(tone="idle")
        self.no_devices = QCheckBox("Without pictures and sounds")
        self.auto_start = QCheckBox("Start each recording without my click")
        self.open = self.button("Open the visit", self._open, "go")
        self.other = self.button("Another participant", self._close)
        browse, copy = (
            self.button("Another file…", self._browse),
            self.button("Copy it to edit", self._copy),
        )
        fields = form(
            [
                ("Protocol", row(self.protocol, browse, copy, grows=self.protocol)),
                ("", self.about),
                ("Template", self.template),
                ("Participant's ID", self.subject),
                ("", self.known),
            ]
        )
        chooser = QWidget()
        column = QVBoxLayout(chooser)
        column.setContentsMargins(0, 0, 0, 0)
        opening = row(self.open, self.where, grows=self.where)
        column.addWidget(card("Who, and by which protocol", fields, opening))
        column.addWidget(
            card("Without an amplifier", self.rehearse, self.no_devices, self.auto_start)
        )
        column.addStretch()
        self._views = QStackedWidget()
        self._views.addWidget(chooser)
        self.column.addWidget(self._views, 1)
        self.column.addLayout(row(self.other, None))
        self.other.hide()
        for box in (self.no_devices, self.auto_start):
            box.setEnabled(False)
            self.rehearse.toggled.connect(box.setEnabled)
        self.rehearse.toggled.connect(self._say_where)
        self.protocol.currentIndexChanged.connect(self._describe)
        self.subject.textChanged.connect(self._say_if_known)
        self.subject.returnPressed.connect(self.open.click)

    @property
    def is_busy(self) -> bool:
        return bool(self.panel and self.panel.is_busy)

    def refresh(self) -> None:
        folder = self._workspace.folder
        if self.panel and self.panel.visit.out == folder:
            return
        self._close()

    def continue_visit(self, participant_id: str, protocol_name: str) -> None:
        if self.is_busy:
            raise P3labError("A step is running. Finish it first.")
        self._close()
        path = self._workspace.needed_folder() / participant_id / f"visit-{protocol_name}.json"
        state = stored.load(VisitFile, path)
        self.subject.setText(state.subject)
        self.rehearse.setChecked(state.is_simulated)
        for index in range(self.protocol.count()):
            with suppress(P3labError):
                if load_protocol(self.protocol.itemData(index)).name == protocol_name:
                    self.protocol.setCurrentIndex(index)
                    break
        else:
            raise P3labError(
                f"Choose the file of the protocol {protocol_name}, and open the visit."
            )
        self._open()

    def _close(self) -> None:
        if self.panel:
            self._views.removeWidget(self.panel)
            self.panel.deleteLater()
        self.panel = None
        self.other.hide()
        self.subject.clear()  # A left-over ID would put the next participant in this one's visit.
        self._offer_protocols(self._workspace.recall("protocol"))
        self._say_where()

    def _say_where(self) -> None:
        """IDs are looked up where the visit will go, which need not be the folder that is shown."""
        is_rehearsal, self._out = self.rehearse.isChecked(), self._workspace.folder
        self.open.setText("Open the rehearsal" if is_rehearsal else "Open the visit")
        if self._out:
            with self.where.showing_errors():
                self._out = folder_for_visits(self._out, is_rehearsal)
                self.where.say(f"It is saved in {self._out}.", "warn" if is_rehearsal else "idle")
            labels = [path.name.removeprefix("sub-") for path in self._out.glob("sub-*")]
            numbers = [int(label) for label in labels if re.fullmatch(r"[0-9]{1,9}", label)]
            self.subject.setPlaceholderText(
                f"The next free number is {max(numbers, default=0) + 1:02d}"
            )
        self._say_if_known(self.subject.text())

    def _offer_protocols(self, chosen: str) -> None:
        folder = self._workspace.folder and study_folder(self._workspace.folder)
        files = (
            [str(path) for path in sorted(folder.glob("*.toml")) if _is_protocol(path)]
            if folder
            else []
        )
        files += [chosen] if Path(chosen).is_file() and chosen not in files else []
        self.protocol.blockSignals(True)
        self.protocol.clear()
        for file in files:
            self.protocol.addItem(Path(file).name, file)
        for name in preset_names():
            self.protocol.addItem(f"{name} (preset)", name)
        self.protocol.setCurrentIndex(max(self.protocol.findData(chosen), 0))
        self.protocol.blockSignals(False)
        self._describe()

    def _describe(self) -> None:
        with self.about.showing_errors():
            protocol = load_protocol(self.protocol.currentData())
            steps = f"Steps: {', '.join(step.name for step in protocol.steps)}."
            self.about.say("\n".join(filter(None, (protocol.description, steps))), "idle")

    def _say_if_known(self, text: str) -> None:
        folder, label = self._out, safe_name(text.strip().removeprefix("sub-"))
        is_known = bool(folder and label and (folder / f"sub-{label}").exists())
        self.known.say(
            "This ID has been recorded before. Go on only if it is the same person." * is_known,
            "warn",
        )

    def _browse(self) -> None:
        start = str(self._workspace.folder or "")
        if name := QFileDialog.getOpenFileName(self, "A protocol", start, "Protocols (*.toml)")[0]:
            self._offer_protocols(str(Path(name)))

    def _copy(self) -> None:
        source = self.protocol.currentData()
        target = study_folder(self._workspace.needed_folder()) / f"my-{Path(source).stem}.toml"
        if target.exists():
            raise P3labError(f"{target} exists already. Edit that, or rename it.")
        copy_protocol(source, target)
        self._offer_protocols(str(target))
        self.message.say(f"Edit {target} in any text editor, such as Notepad.", "good")

    def _open(self) -> None:
        folder, source = self._workspace.needed_folder(), self.protocol.currentData()
        if not self.subject.text().strip():
            raise P3labError("Type the participant's ID.")
        is_rehearsal = self.rehearse.isChecked()
        options = VisitOptions(
            is_simulated=is_rehearsal,
            starts_by_itself=is_rehearsal and self.auto_start.isChecked(),
            has_devices=not (is_rehearsal and self.no_devices.isChecked()),
            duration_s=_REHEARSED_STEP_S if is_rehearsal else None,
            analysis=self.template.settings(),
        )
        options.check_analysis()
        visit = Visit(load_protocol(source), self.subject.text(), folder, is_rehearsal)
        self._workspace.remember("protocol", source)
        if visit.out != folder:  # Into the folder for rehearsals, or out of it again.
            visit.out.mkdir(exist_ok=True)
            self._workspace.choose(visit.out)
        visit.catch_up()
        self.panel = VisitPanel(visit, source, options)
        self.panel.read_setup = load_setup
        self.panel.busy_changed.connect(lambda _: self.other.setEnabled(not self.is_busy))
        self._views.setCurrentIndex(self._views.addWidget(self.panel))
        self.other.show()


def _is_protocol(path: Path) -> bool:
    try:
        keys = {key.casefold() for key in read_toml(path, newest_format=1)}
    except (P3labError, OSError):
        return False
    return "steps" in keys and "stimuli" not in keys
