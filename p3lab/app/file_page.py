"""One stored recording, analysed."""

import re
import shlex
from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QLineEdit

from p3core.errors import P3labError
from p3core.text.text_files import safe_name
from p3lab.app import widgets
from p3lab.app.job import Job
from p3lab.app.widgets import Page, TemplateField, Text, card, form, row
from p3lab.app.workspace import Workspace, unused


class FilePage(Page):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(
            "Analyse a file",
            "One recording, from p3lab or from another program, as if it were live.",
        )
        self._workspace = workspace
        self._report: Path | None = None
        self.file = QLineEdit(
            placeholderText="XDF, BrainVision, EDF, BDF, EEGLAB, Neuroscan, EGI, FIF…"
        )
        self.events = QLineEdit(
            placeholderText="Such as target=1; standard=2,3. A recording by p3lab needs none."
        )
        self.template = TemplateField()
        self.flags = QLineEdit(
            placeholderText="Those of p3lab analyze, such as --reference mastoids --reject 150"
        )
        self.job, self.result = (
            Job("The file's channels and event codes, and then its results, appear here."),
            Text(),
        )
        self.run = self.button("Analyse", self._analyse, "go")
        self.show_codes = self.button("Show its channels and codes", self._describe)
        self.report = self.button("Open the report", self._open_report)
        self.report.setEnabled(False)
        fields = form(
            [
                (
                    "Recording",
                    row(self.file, self.button("Choose…", self._browse), grows=self.file),
                ),
                ("Conditions", self.events),
                ("Template", self.template),
                ("Further flags", self.flags),
            ]
        )
        actions = row(self.run, self.show_codes, self.report, None)
        self.column.addWidget(card("", fields, actions, self.result))
        self.column.addWidget(self.job, 1)
        self.job.ended.connect(self._end)

    def _open_report(self) -> None:
        if self._report:
            widgets.open_file(self._report)

    def _path(self) -> Path:
        if not (text := self.file.text().strip().strip('"')):
            raise P3labError("Choose a recording first.")
        return Path(text).absolute()

    def _browse(self) -> None:
        if name := QFileDialog.getOpenFileName(
            self, "A recording", str(self._workspace.folder or "")
        )[0]:
            self.file.setText(str(Path(name)))
            self._describe()

    def _describe(self) -> None:
        self.job.run("info", self._path())
        self._begin(None)

    def _analyse(self) -> None:
        path = self._path()
        name = safe_name(f"{path.parent.name} {path.stem}")
        out = unused((self._workspace.folder or self._workspace.home) / "analyses" / name)
        # A condition starts at each name with an equals sign; codes such as 'S  1' hold spaces.
        events = re.split(r"\s*;\s*|,?\s+(?=[^\s=,;]+\s*=)", self.events.text().strip())
        try:
            flags = shlex.split(self.flags.text().replace("\\", "\\\\"))
        except ValueError:
            raise P3labError("The further flags have a quote that is not closed.") from None
        flags += [f"--template={path}" for path in self.template.settings().values()]
        self.job.run(
            "analyze", path, f"--out={out}", *(f"--event={one}" for one in events if one), *flags
        )
        self._begin(out / "report.html")

    def _begin(self, report: Path | None) -> None:
        self._report = report
        self.report.setEnabled(False)
        self.result.say("Working…", "idle")

    def _end(self, has_succeeded: bool) -> None:
        self.report.setEnabled(bool(self._report and self._report.is_file()))
        if not has_succeeded:
            self.result.say(self.job.error, "bad")
        elif self._report:
            self.result.say(
                f"The results are in {self._report.parent}. Next: open the report.", "good"
            )
        else:
            self.result.say("Next: name the conditions by these codes, and press Analyse.")
