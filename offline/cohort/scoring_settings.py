"""The [scoring] and [statistics] tables of a study."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from offline.preprocessing.settings import PreprocessingSettings, check_interval
from p3core.settings import AnalysisSettings, AnyCase, Interval, Settings, TextList

P3_MEASURE = "P3"
_MOST_MEASURES = 30


def column_of(measure: str) -> str:
    """Return a measure's column in trials.tsv, as R and a model's formula can name it."""
    key = re.sub(r"\W+", "_", measure.strip().casefold()).strip("_")
    return f"{'m_' * (not key[:1].isalpha())}{key}_uv"


def _interval_or_auto(value: Any) -> Any:
    if isinstance(value, str) and value.strip().casefold() == "auto":
        return "auto"
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    if not is_pair or not all(type(edge) in (int, float) and abs(edge) < 1e9 for edge in value):
        raise ValueError('give a start and an end in ms, such as [300, 500], or "auto".')
    return value


class Measure(Settings):
    window_ms: Interval
    """For its mean amplitude, peak and fractional-area latency."""
    polarity: Annotated[Literal["positive", "negative"], AnyCase]
    """Whether the peak is the highest or the lowest voltage. Amplitudes keep their sign."""
    channels: TextList = Field(min_length=1)
    """The region whose mean is scored."""


class ScoringSettings(Settings):
    channels: TextList = ()
    """Where the P3 is scored; by default Fz, Cz and Pz."""
    p3_channel: str = ""
    """For single trials, tests and reliability; by default Pz if it is scored, or else the last
    of `channels`."""
    window_ms: Annotated[Interval | Literal["auto"], BeforeValidator(_interval_or_auto)] = (
        300,
        500,
    )
    """For mean amplitude, peak, fractional-area latency and global field power. "auto" finds the
    P3 in the data, in a way that does not bias the tests."""
    area_fraction: float = Field(0.5, gt=0, lt=1)
    """The latency is the time by which this share of the positive area has passed."""
    bifurcation_window_ms: Interval = (250, 500)
    """Where separate P3a and P3b peaks are sought at Fz, Cz and Pz. A window that "auto" finds
    extends it."""
    n_bootstraps: int = Field(1000, ge=0, le=100_000)
    """Resamples for the measurement error of peaks and latencies; 0 leaves it out."""
    measures: dict[str, Measure] = Field(default_factory=dict)
    """Further components, such as { N1 = { window_ms = [80, 130], polarity = "negative",
    channels = ["Fz", "Cz"] } }. Each is scored and tested, and has a column in trials.tsv."""

    @property
    def window(self) -> Interval:
        """`window_ms`, once "auto" has been resolved, as it is before any step runs."""
        assert self.window_ms != "auto"
        return self.window_ms

    @field_validator("measures")
    @classmethod
    def _check_measures(cls, measures: dict[str, Measure]) -> dict[str, Measure]:
        if len(measures) > _MOST_MEASURES:
            raise ValueError(f"there are {len(measures)} measures; the limit is {_MOST_MEASURES}.")
        taken = set(map(column_of, (P3_MEASURE, "baseline", "", *AnalysisSettings().bands_hz)))
        for name in measures:
            if column_of(name) in taken:
                raise ValueError(
                    f"'{name}' would share the column {column_of(name)} of trials.tsv. "
                    "Give the measure another name."
                )
            taken.add(column_of(name))
        return measures

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_interval("bifurcation_window_ms", self.bifurcation_window_ms)
        return self

    def check_inside(self, preprocessing: PreprocessingSettings) -> None:
        if self.window_ms != "auto":
            preprocessing.check_inside_epoch("scoring.window_ms", self.window_ms)
        for name, measure in self.measures.items():
            setting = f"scoring.measures.{name}.window_ms"
            preprocessing.check_inside_epoch(setting, measure.window_ms)

    def named_channels(self) -> dict[str, tuple[str, ...]]:
        """Return the channels that the data must have, by the setting that names them."""
        return {
            "scoring.channels": self.channels,
            "scoring.p3_channel": (self.p3_channel,) if self.p3_channel else (),
            **{
                f"scoring.measures.{name}.channels": m.channels for name, m in self.measures.items()
            },
        }


class StatisticsSettings(Settings):
    primary: TextList = ("P3 amplitude", "P3 latency")
    """The scores that the study was planned to test. Their tests open the report, whatever the
    result. Name a measure and a score, such as "N1 amplitude" or "P3 peak_latency_ms", or for a
    recipe "fss: P3b cv_peak_uv". All other tests are exploratory, and are corrected together."""
    covariates: TextList = Field((), max_length=20)
    """Columns of numbers in the participants table, such as ["age"]. Every score is tested against
    each of them, alone and beside the groups."""
    factors: dict[str, dict[str, TextList]] = Field(default_factory=dict, max_length=3)
    """Crosses the conditions. Give each factor's levels, and each level's conditions, such as
    { attention = { attended = ["a", "b"], ignored = ["c", "d"] }, probability = { rare = ["a",
    "c"], frequent = ["b", "d"] } }."""
    n_permutations: int = Field(1000, ge=0, le=100_000)
    """For the cluster tests; 0 leaves them out. Up to ten times as many are drawn for a cluster
    that hardly any of them reaches."""
    cluster_p: float = Field(0.05, gt=0, le=0.2)
    """Points below this uncorrected p join a cluster. Choose it before seeing any result."""
    power: float = Field(0.8, ge=0.5, lt=1)
    """What the next study's number of participants is planned for."""
    reliability: float = Field(0.8, ge=0.5, lt=1)
    """What the next study's number of trials is planned for."""

    @field_validator("factors")
    @classmethod
    def _check_factors(cls, factors: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        for name, levels in factors.items():
            conditions = [each.casefold() for own in levels.values() for each in own]
            if name.casefold() in ("condition", "session", "group"):
                raise ValueError(f"every study has a factor '{name}'. Choose another name.")
            if len(levels) < 2 or len(set(conditions)) < len(conditions):
                raise ValueError(f"give '{name}' two or more levels that share no condition.")
        return factors
