"""The engine's public face. It is narrow, so that the engine behind it can change."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from online import engine
from online.answers import Answers
from online.engine import ConditionAverage, ScoredEpoch, Trial
from p3core.arrays import FloatArray
from p3core.channels import Channel, Layout, kind_from_label
from p3core.errors import P3labError, suggest
from p3core.settings import AnalysisSettings
from p3core.text.settings_file import validate
from p3core.trials.markers import Marker


class Engine:
    """The trial-by-trial analysis of `p3lab record`, for samples and markers of your own.

    Results do not depend on how the samples are split. A marker may come before its samples, or
    up to 30 s after. Each method that takes input returns the trials that it completed.

    Parameters
    ----------
    channel_names
        The rows of the data. A channel's kind (EEG, EOG, ...) is told from its label.
    sfreq
        In Hz.
    conditions
        Each condition's marker codes, such as ``{"target": [1], "standard": [2, 3]}``. A code may
        join several terms, as in ``"1&previous:2"``.
    **settings
        As in a paradigm's ``[analysis]`` table, such as ``window_ms=(250, 450)``. With
        ``template=PATH``, each trial has a ``template_score``. With ``candidates=[1, 2, 3]``,
        `conditions` may be empty.
    """

    def __init__(
        self,
        channel_names: Sequence[str],
        sfreq: float,
        conditions: Mapping[str, Sequence[str | int]],
        **settings: Any,
    ) -> None:
        channels = tuple(Channel(name, kind_from_label(name)) for name in channel_names)
        checked = validate(AnalysisSettings, {"conditions": conditions, **settings}, "Engine")
        if checked.log:
            raise P3labError("An Engine takes no log. Give each row to add_marker as its fields.")
        self._engine = engine.Engine(Layout(sfreq, channels), checked)
        self._answers = Answers(self._engine)

    @property
    def channel_names(self) -> list[str]:
        """The rows of the results: the EEG and EOG channels."""
        return self._engine.layout.names

    @property
    def times_ms(self) -> FloatArray:
        return self._engine.times_ms.copy()

    @property
    def warnings(self) -> list[str]:
        return list(self._engine.warnings)

    def add_samples(self, data_uv: ArrayLike) -> list[Trial]:
        """Add (n_channels, n_times) in µV."""
        return _trials(self._engine.add_samples(data_uv))

    def add_marker(
        self, code: str | int, sample: float, fields: Mapping[str, object] | None = None
    ) -> list[Trial]:
        """Add a stimulus or response. `sample` counts from 0 at the first one that was added.

        A condition may ask for `fields`, as ``"rating>3"`` does for ``{"rating": 4}``.
        """
        cells = {name: str(value) for name, value in (fields or {}).items() if value is not None}
        marker = Marker(str(code), sample / self._engine.layout.sfreq, sample, fields=cells)
        return _trials(self._engine.add_markers([marker]))

    def add_gap(self) -> list[Trial]:
        """Say that the next sample does not follow the last one."""
        return _trials(self._engine.add_gap())

    def finish(self) -> list[Trial]:
        """End the recording; trials that still wait for samples are rejected."""
        return _trials(self._engine.finish())

    def trials(self) -> list[Trial]:
        """Return all completed trials by onset, with their responses."""
        return self._engine.trials()

    def candidates(self) -> dict[str, Any]:
        """Say which candidate was the target, as ``answers.candidates`` in summary.json does."""
        if (choice := self._answers.choice()) is None:
            raise P3labError("This Engine has no candidates. Name them, as in candidates=[1, 2].")
        return choice.as_dict()

    def average_uv(self, condition: str) -> FloatArray:
        """Return the mean of the accepted trials, (n_channels, n_times); NaN if there are none."""
        return self._average(condition).waveform.mean.copy()

    def standard_error_uv(self, condition: str) -> FloatArray:
        """Return that mean's standard error; NaN with fewer than two trials."""
        return self._average(condition).waveform.standard_error

    def _average(self, condition: str) -> ConditionAverage:
        averages = self._engine.averages
        if condition not in averages:
            raise P3labError(f"There is no condition '{condition}'. {suggest(condition, averages)}")
        return averages[condition]


def _trials(scored: list[ScoredEpoch]) -> list[Trial]:
    return [epoch.trial for epoch in scored]
