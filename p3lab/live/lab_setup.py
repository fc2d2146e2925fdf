"""A lab's set-up, saved once: it stands in for the flags that would be the same every day."""

import json
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import platformdirs
from pydantic import BeforeValidator, ConfigDict, Field

from acquisition.read_options import ReadOptions
from p3core.settings import Settings, TextList
from p3core.system.network import Network
from p3core.text.settings_file import read_toml, validate
from p3core.text.text_files import whole_file
from p3lab.options import Amplifier

logger = logging.getLogger(__name__)

PATH_VARIABLE = "P3LAB_SETUP"
NO_SETUP = "none"
_READING = set(ReadOptions.model_fields)
DEVICES = {
    *("sound_device", "sound_latency_ms", "trigger_port", "trigger_baud"),
    *("screen", "screen_width_cm", "distance_cm", "photodiode"),
}
_Lower = BeforeValidator(
    lambda text: text.strip().lower() or None if isinstance(text, str) else text
)


class LabSetup(Settings):
    """This computer's amplifier, screen and sound. A flag overrides the setting of its name."""

    model_config = ConfigDict(use_enum_values=True)

    format: Literal[1] = 1
    """The version of this kind of file."""
    eeg: str | None = None
    """The EEG stream's name, if there are several."""
    markers: TextList = ()
    """The marker streams to record besides the task's; by default all."""
    amplifier: Annotated[Amplifier | None, _Lower] = None
    """Whose connector sends the stream; by default recognised from its description."""
    montage: str | None = None
    """A cap's name, or a table of labels and positions."""
    unit: str | None = None
    """The unit of the stream's values, if it names none or a wrong one."""
    filter_delay_ms: float | None = Field(None, ge=0, le=1000)
    """How much the stream lags its timestamps."""
    marker_channel: str | None = None
    """Which channel of a marker stream with several holds the code."""
    onset_channel: str | None = None
    """A light or sound channel, or a sensor's marker, that shows each stimulus's true onset."""
    channel_types: TextList = ()
    """Each is 'LABEL=TYPE', and outranks what the stream says."""
    trigger_idle: int | None = None
    """A trigger port's value at rest."""
    trigger_lines: str | None = None
    """Groups of a trigger port's lines that carry codes of their own, such as '1-8,9-16'."""
    events_from: Annotated[Literal["table", "recording"] | None, _Lower] = None
    """Whether a BIDS table or the recording's own markers give the events."""
    network: Annotated[Literal["local", "lab"], _Lower] = "local"
    """Where streams are looked for."""
    peers: TextList = ()
    """Further computers on which streams are looked for."""
    bridge: Annotated[Literal["rda", "neuroscan", "egi"] | None, _Lower] = None
    """The bridge that the app offers to start."""
    bridge_host: str | None = None
    """The computer that runs the vendor's program."""
    bridge_port: int | None = Field(None, ge=1, le=65535)
    """Its port; by default the vendor's."""
    screen: int | None = Field(None, ge=1)
    """The participant's monitor; 1 is the main one."""
    screen_width_cm: float | None = Field(None, ge=5, le=1000)
    """The measured width of its picture."""
    distance_cm: float | None = Field(None, ge=5, le=2000)
    """From the eyes to the screen."""
    photodiode: bool = False
    """Light the top left corner with each picture."""
    sound_device: str | None = None
    """The sound output's name."""
    sound_latency_ms: float | None = Field(None, ge=1, le=500)
    """The sound buffer's length."""
    trigger_port: str | None = None
    """A serial trigger box, such as COM3."""
    trigger_baud: int | None = Field(None, ge=300, le=4_000_000)
    """Its baud rate, from its manual; by default 115200."""
    sound_delay_ms: float | None = Field(None, ge=-1000, le=1000)
    """How long after its marker a sound starts, as `p3lab timing` measures it."""
    picture_delay_ms: float | None = Field(None, ge=-1000, le=1000)
    """The same for a picture."""

    def changed(self, changes: Mapping[str, Any]) -> Self:
        return validate(type(self), self.model_dump() | dict(changes), "The set-up")

    def reading(self, given: ReadOptions | None = None) -> ReadOptions:
        own = self.model_dump(include=_READING, exclude_defaults=True)
        return ReadOptions(**own | (given.model_dump(exclude_defaults=True) if given else {}))

    def devices(self) -> dict[str, Any]:
        return self.model_dump(include=DEVICES, exclude_defaults=True)

    def lsl_network(self) -> Network:
        return Network(self.network == "lab", self.peers)

    def delay(self, *, has_sounds: bool, has_pictures: bool) -> dict[str, float]:
        """Return the analysis setting for a task's stimuli, if their delay is known."""
        delays_ms = {*[self.sound_delay_ms] * has_sounds, *[self.picture_delay_ms] * has_pictures}
        if len(delays_ms) > 1:
            logger.warning(
                "The task has sounds and pictures, so neither of the set-up's delays is applied. "
                "Give that of the stimuli which lock the epochs, as stimulus_delay_ms or --timing."
            )
            return {}
        delay_ms = next(iter(delays_ms), None)
        return {} if delay_ms is None else {"stimulus_delay_ms": delay_ms}

    def as_toml(self) -> str:
        values = {"format": self.format} | self.model_dump(exclude_defaults=True)
        return "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in values.items())


def default_path() -> Path:
    usual = platformdirs.user_config_path("p3lab", appauthor=False) / "setup.toml"
    return Path(os.environ.get(PATH_VARIABLE) or usual)


def load_setup(named: str | Path | None = None) -> LabSetup:
    """Read the named file, or else this computer's if there is one."""
    path = Path(named or default_path())
    if str(path).casefold() == NO_SETUP or not (named or path.exists()):
        return LabSetup()
    setup = validate(LabSetup, read_toml(path, newest_format=1), str(path))
    logger.info(f"Set-up: {path}.")
    if setup.montage and (table := path.parent / setup.montage).is_file():
        return setup.changed({"montage": str(table.absolute())})
    return setup


def save_setup(setup: LabSetup, path: Path) -> None:
    if setup.montage and Path(setup.montage).is_file():
        setup = setup.changed({"montage": str(Path(setup.montage).absolute())})
    elif setup.montage:
        from acquisition.channels.montage import load_cap

        load_cap(setup.montage)  # A slip is refused now, and not with a participant waiting.
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as scratch:
        scratch.write_text(setup.as_toml(), encoding="utf-8")
