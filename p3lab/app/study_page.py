"""A study's file: written, edited, checked and run."""

from pathlib import Path

from PySide6.QtGui import QColor, QSyntaxHighlighter
from PySide6.QtWidgets import QHBoxLayout, QPlainTextEdit

from offline.study.names import RECIPE_SUMMARIES, ROBUSTNESS_PAGE, STUDY_FILE, report_path
from online.dashboard import style
from p3core.errors import P3labError
from p3core.limits import MAX_SETTINGS_BYTES
from p3core.text.text_files import read_text, whole_file
from p3lab.app import widgets
from p3lab.app.job import Job
from p3lab.app.widgets import Page, Text, card, choice, row
from p3lab.app.workspace import Workspace

_NEXT = {
    "init": "The study file is written. Next: look through it, and press Check.",
    "check": "The check has ended; read it on the right. Next: Run.",
    "run": "The study has run. Next: open its report.",
    "robustness": "The variants have run, and their page is open in your browser.",
}
_ANY_TASK = "Chosen by the recipe"


class _DimComments(QSyntaxHighlighter):
    def highlightBlock(self, text: str) -> None:
        is_comment, is_table = (text.lstrip().startswith(sign) for sign in "#[")
        colour = style.MUTED if is_comment else style.AMBER if is_table else style.BLUE
        self.setFormat(0, len(text), QColor(colour))


class StudyPage(Page):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(
            "Study",
            "All participants of the folder, analysed by a recipe. The study file holds every "
            "setting.",
        )
        self._workspace = workspace
        self._action = ""
        self._shown: Path | None = None
        self.recipe, self.task, self.file = choice([]), choice([]), choice([])
        for name, summary in RECIPE_SUMMARIES.items():
            self.recipe.addItem(f"{'conventional' if name == 'none' else name}: {summary}", name)
        self.task.setMinimumContentsLength(18)
        self.editor = QPlainTextEdit(placeholderText="The study file appears here.")
        self.editor.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        _DimComments(self.editor.document())
        self.job, self.result = Job("What the check and the run say appears here."), Text()
        self.write = self.button("Write a study file", self._write)
        self.check = self.button("Check", lambda: self._start("check"))
        self.run = self.button("Run", lambda: self._start("run"), "go")
        self.robustness = self.button("Test robustness", lambda: self._start("robustness"))
        self.stop = self.button("Stop", self.job.stop)
        self.report = self.button(
            "Open the report", lambda: widgets.open_file(report_path(self._path()))
        )
        new = row("Recipe", self.recipe, "Task", self.task, self.write, grows=self.recipe)
        buttons = (self.check, self.run, self.robustness, self.stop, self.report)
        actions = row("File", self.file, *buttons, grows=self.file)
        self.column.addWidget(card("", new, actions, self.result))
        both = QHBoxLayout()
        both.addWidget(self.editor, 3)
        both.addWidget(self.job, 2)
        self.column.addLayout(both, 1)
        self.file.activated.connect(self._choose_file)
        self.job.ended.connect(self._end)
        self._enable()

    def refresh(self) -> None:
        folder, chosen = self._workspace.needed_folder(), self.task.currentText()
        runs = folder.glob("sub-*/task-*_run-*")
        tasks = {run.name.removeprefix("task-").rpartition("_run-")[0] for run in runs}
        self.task.clear()
        self.task.addItems([_ANY_TASK, *sorted(tasks - {"eog-calibration"})])
        self.task.setCurrentText(chosen)
        self._list_files(self.file.currentText() or STUDY_FILE)

    def save_edits(self) -> None:
        if self._shown and self.editor.document().isModified():
            with whole_file(self._shown) as scratch:
                scratch.write_text(self.editor.toPlainText(), encoding="utf-8")
            self.editor.document().setModified(False)

    def _list_files(self, chosen: str) -> None:
        self.file.clear()
        self.file.addItems(
            sorted(path.name for path in self._workspace.needed_folder().glob("study*.toml"))
        )
        self.file.setCurrentText(chosen)
        self._show_file()

    def _choose_file(self) -> None:
        with self.message.showing_errors():
            self._show_file()

    def _show_file(self) -> None:
        self.save_edits()
        self._shown = None
        text = read_text(self._path(), max_bytes=MAX_SETTINGS_BYTES) if self.file.count() else ""
        self.editor.setPlainText(text)
        self._shown = self._path() if self.file.count() else None
        self._enable()

    def _path(self) -> Path:
        if not self.file.count():
            raise P3labError("There is no study file yet. Choose a recipe, and write one.")
        return self._workspace.needed_folder() / self.file.currentText()

    def _write(self) -> None:
        folder, recipe = self._workspace.needed_folder(), self.recipe.currentData()
        names = (STUDY_FILE, *(f"study-{number}.toml" for number in range(2, 1000)))
        self._written = next(name for name in names if not (folder / name).exists())
        task = [f"--task={self.task.currentText()}"] * (self.task.currentIndex() > 0)
        self.job.run(
            "study", "init", recipe, "--data=.", f"--out={self._written}", *task, cwd=folder
        )
        self._begin("init")

    def _start(self, action: str) -> None:
        self.save_edits()
        self.job.run("study", action, self._path())
        self._begin(action)

    def _begin(self, action: str) -> None:
        self._action = action
        is_long = action in ("run", "robustness")
        self.result.say(
            "Working. A stopped run goes on from where it was." if is_long else "Working…", "idle"
        )
        self._enable()

    def _end(self, has_succeeded: bool) -> None:
        self.result.say(
            *((_NEXT[self._action], "good") if has_succeeded else (self.job.error, "bad"))
        )
        if self._action == "robustness" and has_succeeded:
            with self.message.showing_errors():
                widgets.open_file(report_path(self._path()).with_name(ROBUSTNESS_PAGE))
        if self._action == "init" and has_succeeded:
            with self.message.showing_errors():
                self._list_files(self._written)
                # A further study file must not replace the first one's results.
                own = Path(self._written).stem.replace("study", "results")
                text = self.editor.toPlainText()
                self.editor.setPlainText(text.replace('output = "results"', f'output = "{own}"', 1))
                self.editor.document().setModified(self._written != STUDY_FILE)
                self.save_edits()
        self._enable()

    def _enable(self) -> None:
        is_idle, has_file = not self.job.is_running, self._shown is not None
        self.write.setEnabled(is_idle)
        self.stop.setEnabled(not is_idle)
        self.editor.setReadOnly(not has_file)
        for widget in (self.check, self.run, self.robustness, self.report, self.file):
            widget.setEnabled(is_idle and has_file)
