"""The tables of a paradigm file, and the checks that need no other file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from p3core.errors import suggest
from p3core.settings import AnalysisSettings, AnyCase, Settings, TextList
from stimulus.design.keys import ABORT_KEY, PAUSE_KEYS, Key, usual_spelling
from stimulus.design.order import Order
from stimulus.design.stimuli import Colour, Condition, Part, Range, Stimulus

NEWEST_FORMAT = 2
MAX_TRIALS = 50_000
MAX_INTERVAL_MS = 600_000

_USUAL_BLANK_SHARE = 0.25
_TOP_ONLY = {
    *("blocks", "isi_ms", "soa_ms", "lead_in_s", "rest_s", "practice_trials", "keys"),
    *("swap_keys", "block_order"),
}


class Display(Settings):
    """The screen around the stimuli."""

    background: Colour = "#808080"
    """Also what shows through a transparent image."""
    fixation: Annotated[Literal["cross", "square", "none"], AnyCase] = "cross"
    """The mark between stimuli."""
    fixation_colour: Colour = "#ffffff"
    """The mark's colour."""
    fixation_size_cm: float = Field(0.6, gt=0, le=50)
    """The mark's width."""
    keep_fixation: bool = False
    """Draw the fixation mark on top of the stimuli too."""
    text_colour: Colour = "#ffffff"
    """The colour of instructions and messages."""


class Texts(Settings):
    """Everything that a participant reads, in any script that the computer has a font for."""

    instructions: str = ""
    """Before each block. {NAME} becomes that condition's stimulus in the block, {NAME.key} its
    correct key, and {key.left} the key that `swap_keys` has put in place of left."""
    swapped_instructions: str = ""
    """For blocks in which the conditions of order.swap have exchanged their stimuli."""
    proceed: str = "Press the button to go on."
    """Under every message that ends with a press."""
    waiting: str = "Please wait."
    """Before the start."""
    practice: str = "First, a short practice."
    """Before the practice."""
    practice_over: str = "The practice is over. From now on there is no feedback."
    """After the practice."""
    correct: str = "Correct"
    """Feedback in the practice."""
    miss: str = "Missed: press for this one"
    """Feedback in the practice."""
    false_alarm: str = "Do not press for this one"
    """Feedback in the practice."""
    wrong_key: str = "That was the wrong key"
    """Feedback in the practice."""
    rest: str = "Take a rest."
    """Between blocks."""
    paused: str = "Paused"
    """While the task is paused or held."""
    count_question: str = "How many did you count? Type the number, then press Enter."
    """At the end of a counting task."""
    end: str = "Finished. Thank you."
    """After the task."""


class Gate(Settings):
    """Holds each stimulus until a band is in the participant's own top or bottom third."""

    band: str
    """One of analysis.bands_hz."""
    levels: tuple[Annotated[Literal["high", "low", "control"], AnyCase], ...] = Field(
        ("high", "low", "control"), min_length=1
    )
    """Each condition's trials are shared evenly among these; repeat one to weight it."""
    blank_share: float | None = Field(None, ge=0, le=2)
    """Gated moments with no stimulus that are added, per trial. They show what the selected EEG
    does by itself. By default 0.25; in a file of format 1, none."""
    timeout_ms: float = Field(3000, ge=20, le=MAX_INTERVAL_MS)
    """After this long the stimulus comes anyway, marked as a timeout."""
    max_age_ms: float = Field(150, ge=1, le=5000)
    """A band value whose newest sample is older than this never opens the gate."""
    warm_up_s: float = Field(10, gt=0, le=600)
    """Seconds of band values that are collected before the first trial."""
    history_s: float = Field(120, ge=1, le=3600)
    """The tertiles are those of this many latest seconds."""


class Stopping(Settings):
    """What the console's verdict on analysis.goal changes."""

    max_extra_blocks: int = Field(0, ge=0, le=100)
    """While the goal is unmet, whole blocks are added, up to this many."""
    stop_when_met: bool = False
    """End as soon as the goal is met, even within a block. Counts are then not exact."""


class TrialList(Settings):
    """Trials from a table, one on each row."""

    file: str
    """A CSV, TSV or xlsx file."""
    shuffle: bool = False
    """Shuffle within each block, under the constraints of [order]."""
    gather_blocks: bool | None = None
    """For a block's label that comes again further down: true joins its rows into one block, and
    false starts a new block there. By default this is guessed, with a warning."""
    repeats: int = Field(1, ge=1, le=MAX_TRIALS)
    """How often a block holds each of its rows."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The column that holds a setting, such as { image = "imageFile", cue_text = "prime" }."""


class Block(Settings):
    """What sets one block apart, or a recorded rest."""

    instructions: str | None = None
    """In place of text.instructions."""
    isi_ms: Range = None
    """In place of the task's interval."""
    soa_ms: Range = None
    """In place of the task's interval."""
    stimuli: dict[str, Condition] = Field(default_factory=dict)
    """Changes to the conditions, such as stimuli.target.count = 10. A count of 0 leaves one out."""
    order: Order | None = None
    """In place of [order]."""
    rest: str = ""
    """Makes the block a recorded rest of this name, such as 'eyes-closed', with no trials."""
    duration_s: float | None = Field(None, ge=1, le=3600)
    """The rest's length."""
    end_tone_hz: float | None = Field(None, ge=20, le=20_000)
    """A tone after the rest, for a participant whose eyes are closed."""

    @model_validator(mode="after")
    def _check_rest(self) -> Self:
        given = self.model_fields_set - {"instructions"}
        of_rest = {"rest", "duration_s", "end_tone_hz"}
        if given & of_rest and not (self.rest and self.duration_s):
            raise ValueError(
                'a rest needs its name and length: rest = "eyes-open", duration_s = 60.'
            )
        if self.rest and (unused := given - of_rest):
            raise ValueError(f"a rest has no trials, so {min(unused)} has no effect. Remove it.")
        return self


def _as_trial_list(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


class ParadigmSettings(Settings):
    """A paradigm file. Settings at its top level stand above every [table]."""

    format: Literal[1, 2] = 1
    """Write 2. Files of format 1 keep their meaning, and their schedule for a seed."""
    name: str = ""
    """Names the task in folders and reports; by default the file's name."""
    blocks: int = Field(1, ge=1, le=1000)
    """By default one of each [[block]], or of each block in the trial list."""
    block_order: Annotated[Literal["fixed", "shuffled", "rotated"], AnyCase] = "fixed"
    """Of blocks that differ. 'rotated' starts one block later for each next participant, and
    leaves rests between tasks in their places. 'shuffled' moves those too."""
    isi_ms: Range = None
    """From a trial's end to the next one's start: one value, or a uniform distribution's limits."""
    soa_ms: Range = None
    """From a trial's start to the next one's; at least 50."""
    lead_in_s: float = Field(2, ge=0, le=600)
    """Fixation before a block's first stimulus, and after a pause."""
    rest_s: float = Field(0, ge=0, le=3600)
    """The shortest break between blocks."""
    self_paced: bool = True
    """Whether instructions and breaks end with a press."""
    practice_trials: int = Field(0, ge=0, le=1000)
    """About this many, in the first block's proportions, with feedback if there are presses."""
    keys: TextList = ()
    """The keys and mouse buttons that are responses; by default all. A button box must act as a
    keyboard or mouse."""
    swap_keys: tuple[Key, Key] | None = None
    """Two correct keys that change places for half of the participants."""
    stimuli: dict[str, Condition] = Field(default_factory=dict)
    """The conditions, by name."""
    defaults: Stimulus = Stimulus()
    """For every stimulus and part that can use them and does not say otherwise."""
    parts: dict[str, Part] = Field(default_factory=dict)
    """The further parts of every trial, by name."""
    trial_list: Annotated[TrialList | None, BeforeValidator(_as_trial_list)] = None
    """Takes the place of counts."""
    block: tuple[Block, ...] = ()
    """One [[block]] table for each block, if they differ."""
    order: Order = Order()
    display: Display = Display()
    text: Texts = Texts()
    gate: Gate | None = None
    stopping: Stopping = Stopping()
    analysis: AnalysisSettings = AnalysisSettings()

    @property
    def has_goal(self) -> bool:
        goal = self.analysis.goal
        return bool(goal.sme_uv or goal.n_accepted or goal.choice) or self.stopping != Stopping()

    @property
    def blank_share(self) -> float:
        if self.gate and self.gate.blank_share is None and self.format > 1:
            return _USUAL_BLANK_SHARE
        return (self.gate and self.gate.blank_share) or 0

    @model_validator(mode="before")
    @classmethod
    def _check_placement(cls, values: Any) -> Any:
        if not isinstance(values.get("block", []), list):
            raise ValueError(
                "Did you mean 'blocks'? A table for one block has two pairs of brackets: [[block]]."
            )
        tables = [table for table in values.values() if isinstance(table, dict)]
        nested = [
            inner
            for table in tables
            for name, inner in table.items()
            if isinstance(inner, dict) and name != "columns"
        ]
        for table in tables + nested:
            for name in _TOP_ONLY & table.keys():
                if not isinstance(table[name], dict):
                    raise ValueError(
                        f"{name} holds for the whole task. Put it above every [table]."
                    )
        return values

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.gate and self.gate.band not in (bands := self.analysis.bands_hz):
            raise ValueError(
                f"gate: '{self.gate.band}' is no band. {suggest(self.gate.band, bands)}"
            )
        for key in self.keys:
            if usual_spelling(key) in (ABORT_KEY, *PAUSE_KEYS):
                raise ValueError(f"keys: '{key}' aborts or pauses the task. Choose another key.")
        return self
