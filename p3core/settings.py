"""Strict settings, and those of the trial-by-trial analysis."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from p3core.arrays import Interval
from p3core.errors import suggest
from p3core.limits import MAX_EPOCH_MS
from p3core.template import Template, as_template
from p3core.trials.codes import code_key, typed_key
from p3core.trials.conditions import default_contrast
from p3core.trials.rules import TrialRules
from p3core.trials.terms import mistakes_in

_MOST_CANDIDATES = 100
_MOST_SECONDS = 5  # No time in an ERP's settings is this few milliseconds.


def _refuse_seconds(name: str, *times_ms: float) -> None:
    if 0 < max(map(abs, times_ms)) <= _MOST_SECONDS:
        typed = " to ".join(f"{time_ms:g}" for time_ms in times_ms)
        raise ValueError(f"{name} ({typed}) seems to be in seconds. Give it in milliseconds.")


def _as_text_list(value: Any) -> Any:
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) in (int, float) else item for item in items]


TextList = Annotated[tuple[str, ...], BeforeValidator(_as_text_list)]
"""Names or codes, typed as one value or a list, as text or as numbers."""


def _folded(value: Any) -> Any:
    return value.strip().casefold() if isinstance(value, str) else value


AnyCase = BeforeValidator(_folded)
LockTo = Annotated[Literal["stimulus", "response"], AnyCase]
AROUND_RESPONSE = {"epoch_ms": (-600, 400), "window_ms": (-100, 100)}
"""The defaults of epochs that are locked to the response."""


def locks_to_response(typed: Mapping[str, Any]) -> bool:
    """Whether settings that are not validated yet ask for that."""
    return ("lock_to", "response") in [(_folded(k), _folded(v)) for k, v in typed.items()]


def check_locked_baseline(baseline_ms: Interval, epoch_ms: Interval) -> None:
    if not -MAX_EPOCH_MS <= baseline_ms[0] <= baseline_ms[1] <= min(epoch_ms[1], 0):
        raise ValueError(
            "with epochs locked to the response, baseline_ms counts from the stimulus. It must "
            "end by 0 ms, and not after epoch_ms does."
        )


class Settings(BaseModel):
    """Immutable settings that refuse an unknown name and offer the nearest known one."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _check_names(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        known = {name.casefold(): name for name in cls.model_fields}
        checked = {}
        for typed, value in values.items():
            name = known.get(str(typed).strip().casefold())
            if name is None:
                raise ValueError(f"there is no setting '{typed}'. {suggest(typed, known.values())}")
            if name in checked:
                raise ValueError(f"'{name}' is given twice. Remove one.")
            checked[name] = value
        return checked


class ArtifactRules(Settings):
    """Limits on a baseline-corrected epoch, in µV; 0 turns a rule off."""

    amplitude_uv: float = Field(100, ge=0)
    """Reject beyond plus or minus this voltage."""
    amplitude_window_ms: Interval | None = None
    """Where the amplitude rule looks; by default the whole epoch."""
    step_uv: float = Field(0, ge=0)
    """Reject if two successive samples differ by this much or more."""
    peak_to_peak_uv: float = Field(0, ge=0)
    """Reject if the highest and lowest voltage differ by more."""
    peak_to_peak_ms: float = Field(0, ge=0)
    """Length of the moving window for that rule; 0 is the whole epoch."""
    flat_uv: float = Field(0.5, ge=0)
    """Reject if the highest and lowest voltage differ by less."""
    flat_ms: float = Field(0, ge=0)
    """Length of the moving window for that rule; 0 is the whole epoch."""
    channels: TextList = ()
    """The channels that are checked; by default all EEG channels not marked bad."""

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        for name in ("amplitude_uv", "step_uv", "peak_to_peak_uv"):
            if 0 < (limit_uv := getattr(self, name)) < 1:
                raise ValueError(
                    f"{name} ({limit_uv:g}) would reject every trial. Give it in microvolts."
                )
        _refuse_seconds("amplitude_window_ms", *(self.amplitude_window_ms or (0,)))
        _refuse_seconds("peak_to_peak_ms", self.peak_to_peak_ms)
        _refuse_seconds("flat_ms", self.flat_ms)
        return self


NO_ARTIFACT_RULES = ArtifactRules(amplitude_uv=0, flat_uv=0)


class Goal(Settings):
    """When a session has enough data. All parts must be met; 0 turns a part off."""

    condition: str = ""
    """By default the first condition of the contrast."""
    sme_uv: float = Field(0, ge=0)
    """The standardized measurement error to reach at the P3 channel."""
    n_accepted: int = Field(0, ge=0)
    """The number of accepted trials to reach."""
    choice: bool = False
    """One of the `candidates` must be sure enough."""


class AnalysisSettings(Settings):
    """How `record`, `session` and `analyze` turn a recording into trials and averages."""

    conditions: dict[str, TextList] = {}
    """Each condition's marker codes. A code may join several terms, as in '2&previous:1'."""
    stimulus_codes: TextList = ()
    """The stimuli that are in no condition. They take the presses after them, and count for
    `previous` and `next`. By default, markers that lie close to a stimulus are parts of its trial,
    and all others are stimuli."""
    after: TextList = ()
    """Only stimuli after this marker count, as after a practice."""
    before: TextList = ()
    """Only stimuli before this marker count, until the marker of `after` comes again."""
    log: str = ""
    """The stimulus program's table, whose columns become fields of the trials. It is joined to
    the finished recording."""
    log_columns: TextList = ()
    """The log's columns of marker codes and onset times; by default they are found."""
    lock_to: LockTo = "stimulus"
    """With 'response', epoch and window count from the press, by default -600 to 400 and -100 to
    100 ms. The baseline and the bands stay before the stimulus."""
    contrast: tuple[str, str] | None = None
    """The difference wave is the first minus the second; by default rare minus standard."""
    epoch_ms: Interval = (-200, 800)
    """The epoch around each stimulus. All windows include both edges."""
    baseline_ms: Interval = (-200, 0)
    """Each epoch's mean over this time is its zero."""
    window_ms: Interval = (300, 500)
    """Where the P3's mean amplitude and peak are measured."""
    channel: str = ""
    """Where single-trial P3s are measured; by default Pz."""
    highpass_hz: float = Field(0.1, ge=0)
    """0.01 to 2 Hz; 0 is off."""
    lowpass_hz: float = Field(30, ge=0)
    """At least 4 Hz; 0 is off."""
    reference: TextList = ("as-recorded",)
    """'as-recorded', 'average', 'ears', 'mastoids', or channel names."""
    reject: ArtifactRules = ArtifactRules()
    """The artifact rules."""
    reject_prestimulus: bool = True
    """The rules also cover the 500 ms before the stimulus, in which bands are measured."""
    correct_only: bool = False
    """Leave misses, false alarms and wrong keys out of averages and answers."""
    bad_channels: TextList = ()
    """Left out of the artifact rules, the average reference and the results."""
    bands_hz: dict[str, Interval] = {
        "delta": (0.5, 3.5),
        "theta": (4.0, 7.5),
        "alpha": (8.0, 13.0),
        "beta": (13.5, 24.0),
    }
    """Prestimulus bands by name. Those given change or add to the four usual ones."""
    region: TextList = ()
    """The channels over which band amplitudes are averaged; by default Fz, Cz and Pz."""
    response_codes: TextList = ()
    """Markers of button presses; by default 'response', 'rt' and BrainVision's 'R  n'."""
    respond_to: TextList | None = None
    """Conditions that ask for a press; by default 'target' and 'go', if anyone presses."""
    response_window_ms: Interval = (100, 1500)
    """When a press counts for a stimulus, from its true onset. The next stimulus's window ends it
    early."""
    stimulus_delay_ms: float = Field(0, ge=-1000, le=1000)
    """How long after its marker a stimulus really starts, as `p3lab timing` measures it."""
    eog_fit_s: float = Field(0, ge=0, le=3600)
    """Regress the EOG out of the EEG, with weights fitted on this many first seconds."""
    eog_weights: dict[str, dict[str, float]] = {}
    """Weights fitted beforehand, by EEG channel and then by EOG channel."""
    template: Annotated[Template | None, BeforeValidator(as_template)] = None
    """The file that the recipe `template` wrote. The answers then rest on its score."""
    rank_rejected: bool = True
    """With a template, the answers also rank the trials that broke a voltage limit. A limit
    removes the largest P3s, and ranks need none. Turn it off if targets cause blinks."""
    candidates: TextList = Field((), max_length=_MOST_CANDIDATES)
    """Codes or conditions, of which one may be the target. Without `conditions`, each is one."""
    goal: Goal = Goal()
    """When a session has enough data."""

    @model_validator(mode="before")
    @classmethod
    def _make_candidates_conditions(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        typed = {_folded(name): name for name in values}
        key, candidates = typed.get("conditions", "conditions"), values.get(typed.get("candidates"))
        if not candidates or values.get(key):
            return values
        codes = [code for code in _as_text_list(candidates) if isinstance(code, str)]
        by_key = {typed_key(code): code for code in codes[:_MOST_CANDIDATES]}
        return values | {key: {code: [code] for code in by_key.values()}}

    @model_validator(mode="before")
    @classmethod
    def _suit_the_lock(cls, values: Any) -> Any:
        if not (isinstance(values, dict) and locks_to_response(values)):
            return values
        given = {str(name).strip().casefold() for name in values}
        return values | {name: ms for name, ms in AROUND_RESPONSE.items() if name not in given}

    @model_validator(mode="after")
    def _check_intervals(self) -> Self:
        start_ms, end_ms = self.epoch_ms
        for name in ("epoch_ms", "baseline_ms", "window_ms", "response_window_ms"):
            first, last = getattr(self, name)
            if first > last or (first == last and name == "epoch_ms"):
                raise ValueError(f"{name} runs from {first:g} to {last:g}. Give the start first.")
            _refuse_seconds(name, first, last)
        if max(end_ms, 0) - min(start_ms, 0) > MAX_EPOCH_MS:
            raise ValueError(f"epoch_ms spans more than {MAX_EPOCH_MS} ms. Choose a shorter one.")
        if end_ms - start_ms < 20:
            raise ValueError(
                f"epoch_ms ({start_ms:g} to {end_ms:g}) is under 20 ms long. "
                "Give times in milliseconds, such as -200 800."
            )
        is_locked = self.lock_to == "response"
        if is_locked:
            check_locked_baseline(self.baseline_ms, self.epoch_ms)
        for name in ["window_ms"] if is_locked else ["baseline_ms", "window_ms"]:
            first, last = getattr(self, name)
            if first < start_ms or last > end_ms:
                raise ValueError(
                    f"{name} ({first:g} to {last:g}) is not inside epoch_ms ({start_ms:g} to "
                    f"{end_ms:g}). Change one of them."
                )
        return self

    @model_validator(mode="after")
    def _check_frequencies(self) -> Self:
        if 0 < self.lowpass_hz <= self.highpass_hz:
            raise ValueError(
                f"the high-pass ({self.highpass_hz:g} Hz) must lie below the low-pass "
                f"({self.lowpass_hz:g} Hz). 0 turns a filter off."
            )
        if self.highpass_hz and not 0.01 <= self.highpass_hz <= 2:
            raise ValueError("the high-pass must be 0 (off) or between 0.01 and 2 Hz.")
        if 0 < self.lowpass_hz < 4:
            raise ValueError("the low-pass must be 0 (off) or at least 4 Hz.")
        for name, (low_hz, high_hz) in self.bands_hz.items():
            if name == "p3" or not 0 < low_hz <= high_hz:
                raise ValueError(f"band '{name}' needs a name other than p3, and 0 < low <= high.")
        return self

    @model_validator(mode="after")
    def _check_conditions(self) -> Self:
        owners: dict[str, str] = {}
        for name, codes in self.conditions.items():
            if not name.strip() or not codes or not all(code.strip() for code in codes):
                raise ValueError(f"condition '{name}' needs a name and at least one code.")
            for code in codes:
                for mistake in mistakes_in(code):
                    raise ValueError(mistake)
                if owners.setdefault(typed_key(code), name) != name:
                    raise ValueError(
                        f"code '{code}' belongs to both '{owners[typed_key(code)]}' and '{name}'. "
                        "Give each code to one condition."
                    )
        if self.contrast and self.contrast[0] == self.contrast[1]:
            raise ValueError(f"contrast names '{self.contrast[0]}' twice. Name two conditions.")
        named = (*(self.contrast or ()), *(self.respond_to or ()), self.goal.condition)
        for name in filter(None, named):
            if self.conditions and name not in self.conditions:
                raise ValueError(f"'{name}' is not a condition. {suggest(name, self.conditions)}")
        return self

    @model_validator(mode="after")
    def _check_answers(self) -> Self:
        keys = {typed_key(code) for code in self.candidates if code.strip()}
        if len(self.candidates) == 1 or len(keys) < len(self.candidates):
            raise ValueError("candidates needs two or more codes, each once, such as 1,2,3.")
        if self.goal.choice and not self.candidates:
            raise ValueError("goal.choice needs candidates. Name them, or remove it.")
        if self.template and self.lock_to == "response":
            raise ValueError("a template is for epochs that are locked to the stimulus. Drop one.")
        return self

    @property
    def has_only_candidates(self) -> bool:
        """Whether the candidates are conditions, of which none is known to be the target."""
        keys = set(map(typed_key, self.candidates))
        return bool(keys) and not self.contrast and keys <= set(map(typed_key, self.conditions))

    def contrasted(self) -> tuple[str, str] | None:
        """Return the two conditions of the difference wave, if there are two."""
        if self.has_only_candidates:
            return None
        return self.contrast or default_contrast(self.conditions)

    def trial_rules(
        self, announced: "AnalysisSettings | None" = None, run: str = "1"
    ) -> TrialRules:
        """`announced` are the task's own settings, which know the stimuli that ask for a press."""
        asks_by_code = {}
        # Presses that the user names may have come by a way of which the task knew nothing.
        is_known = announced and (announced.respond_to or not self.response_codes)
        if announced and announced.respond_to is not None and is_known:
            asks_by_code = {
                code_key(code): name in announced.respond_to
                for name, codes in announced.conditions.items()
                for code in codes
            }
        return TrialRules(
            self.conditions,
            self.stimulus_codes,
            self.response_codes,
            self.respond_to,
            asks_by_code,
            response_window_ms=self.response_window_ms,
            stimulus_delay_ms=self.stimulus_delay_ms,
            after=self.after,
            before=self.before,
            run=run,
        )
