"""The lab's set-up, as a form."""

from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QCheckBox, QComboBox, QFileDialog, QHBoxLayout, QLineEdit, QWidget

from acquisition.channels.caps import CAPS
from p3core.errors import P3labError
from p3core.text.tables import parse_number
from p3lab.app.job import Job
from p3lab.app.widgets import Page, card, choice, form, row
from p3lab.live.lab_setup import LabSetup, default_path, load_setup, save_setup
from p3lab.options import Amplifier

_GROUPS = {
    "Amplifier": {
        "eeg": ("EEG stream", "The only one"),
        "amplifier": ("Connector", "Recognised by itself"),
        "montage": ("Cap or table", "The stream's labels"),
        "unit": ("Unit", "The stream's"),
        "markers": ("Marker streams", "All"),
        "network": ("Network", ""),
        "peers": ("Other computers", "None"),
    },
    "Screen": {
        "screen": ("Participant's monitor", "The second, if any"),
        "screen_width_cm": ("Width in cm", "As the system says"),
        "distance_cm": ("Distance in cm", "The paradigm's"),
        "picture_delay_ms": ("Measured delay in ms", "Not measured"),
        "photodiode": ("Photodiode patch", ""),
    },
    "Sound and triggers": {
        "sound_device": ("Sound device", "The system's"),
        "sound_latency_ms": ("Buffer in ms", "The usual"),
        "sound_delay_ms": ("Measured delay in ms", "Not measured"),
        "trigger_port": ("Trigger box's port", "None"),
        "trigger_baud": ("Its baud rate", "115200"),
    },
}
_LISTS = ("markers", "peers")


class SetupPage(Page):
    def __init__(self) -> None:
        super().__init__(
            "Lab set-up",
            "Saved once for this computer, and used by every visit and session. An empty field "
            "means what it shows in grey.",
        )
        self.fields: dict[str, QWidget] = {}
        cards = QHBoxLayout()
        for heading, fields in _GROUPS.items():
            self.fields |= {name: _field(name, hint) for name, (_, hint) in fields.items()}
            made = card(heading, form((text, self.fields[n]) for n, (text, _) in fields.items()))
            made.column.addStretch()
            cards.addWidget(made, 1)
        self.job = Job("The lists of devices, and the computer's check, appear here.")
        self.save = self.button("Save", self._save, "go")
        others = (
            self.button("Choose a montage table…", self._choose_table),
            self.button(
                "List screens and sound devices", lambda: self.job.run("present", "--list-devices")
            ),
            self.button("Check this computer", self._check_computer),
        )
        self.column.addLayout(cards)
        self.column.addLayout(row(self.save, *others, None))
        self.column.addWidget(self.job, 1)

    def refresh(self) -> None:
        for name, value in load_setup().model_dump(include=set(self.fields)).items():
            text = ", ".join(value) if name in _LISTS else "" if value is None else str(value)
            if isinstance(field := self.fields[name], QCheckBox):
                field.setChecked(value)
            elif isinstance(field, QComboBox):
                field.setCurrentText(text)
            elif isinstance(field, QLineEdit):
                field.setText(text.removesuffix(".0") if isinstance(value, float) else text)

    def _save(self) -> None:
        try:
            before = load_setup()
        except P3labError:  # The page has said what is wrong with it; this replaces it.
            before = LabSetup()
        typed = {name: _value(name, field) for name, field in self.fields.items()}
        save_setup(before.changed(typed), default_path())
        self.message.say(f"Saved in {default_path()}.", "good")

    def _choose_table(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "A table of labels and positions")
        if name and isinstance(montage := self.fields["montage"], QComboBox):
            montage.setCurrentText(str(Path(name)))

    def _check_computer(self) -> None:
        (folder := default_path().parent).mkdir(parents=True, exist_ok=True)
        self.job.run("doctor", cwd=folder)


def _field(name: str, hint: str) -> QWidget:
    if name == "photodiode":
        return QCheckBox()
    if name == "network":
        return choice(["local", "lab"])
    offered = {"amplifier": [one.value for one in Amplifier], "montage": list(CAPS)}
    if name not in offered:
        return QLineEdit(placeholderText=hint)
    field = choice(["", *offered[name]], is_editable=True)
    if entry := field.lineEdit():
        entry.setPlaceholderText(hint)
    return field


def _value(name: str, field: Any) -> object:
    if isinstance(field, QCheckBox):
        return field.isChecked()
    text = (field.currentText() if isinstance(field, QComboBox) else field.text()).strip()
    if name in _LISTS:
        return [part.strip() for part in text.split(",") if part.strip()]
    number = parse_number(text) if name.endswith(("_ms", "_cm")) else None
    return (text or None) if number is None else number
