"""The [fss] table of a study."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from offline.fss.separation import DEFAULT_WEIGHT, Method
from offline.naming import Naming
from offline.preprocessing.settings import check_interval
from offline.recipes._windows import Window
from offline.statistics.regression import MAX_PREDICTORS
from p3core.settings import AnyCase, Interval, Settings, TextList

_PAPERS_WINDOW_MS = (320, 480)
_MAX_SINGLE_CHANNELS = 4
_MAX_COVARIATES = MAX_PREDICTORS - _MAX_SINGLE_CHANNELS - 2


class SourceSettings(Settings):
    window_ms: Window = None
    """Where the source's average is to be large; by default the paper's [320, 480]. "auto", here
    or under [scoring], takes the window of the cohort's P3, and extends peak_window_ms to it."""
    p3a_window_ms: Interval | tuple[()] = ()
    """A window of its own for an earlier P3a, such as [230, 330]; [] uses window_ms."""
    baseline_ms: Interval = (-500, 0)
    """Where the source's average is to be small."""
    weight: float = Field(DEFAULT_WEIGHT, gt=0, le=1e9)
    """λ in F = J + λR."""
    method: Annotated[Method, AnyCase] = "gradient"
    """'gradient', or the paper's 'annealing', which is far slower."""
    peak_window_ms: Interval = (250, 600)
    """Where the P3a's and P3b's peaks are sought."""
    n_folds: int = Field(10, ge=2, le=100)
    """For amplitudes that are cross-validated over trials."""
    group_prior: float = Field(0, ge=0, le=100)
    """How much the map that the other participants share counts in each one's fit, beside their
    own average, which counts 1. The paper's 0 fits everybody alone."""
    regularisation: float = Field(0, ge=0, le=10)
    """The share of the EEG's mean variance that whitening adds in every direction. It keeps the
    filter from leaning on small differences between channels."""
    is_held_out: bool = False
    """true takes all of FSS's scores and waves from trials that the filter was not fitted to, and
    scales a source that stands out by one factor for everybody. false holds out the cv_ scores
    alone, which are then too small."""
    is_shared: bool = False
    """true fits one source to targets and distractors together; false fits one to each."""
    naming: dict[str, Naming] = Field(default_factory=dict)
    """Overrides where a source is read, such as { P3b = { channel = "Pz" } }; by default at each
    participant's most positive central channel."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_interval("baseline_ms", self.baseline_ms)
        for name, window_ms in self.windows_ms.items():
            check_interval(name, window_ms)
            if self.baseline_ms[1] >= window_ms[0]:
                raise ValueError(f"baseline_ms must end before {name} starts.")
        if any(one.sign == "negative" for one in self.naming.values()):
            raise ValueError("FSS reads a source's positive pole. Give naming a channel alone.")
        if self.is_shared and self.p3a_window_ms:
            raise ValueError("a shared source has one window. Set p3a_window_ms to [].")
        return self

    @property
    def windows_ms(self) -> dict[str, Interval]:
        windows_ms = {"window_ms": self.window_of("P3b"), "peak_window_ms": self.peak_window_ms}
        return windows_ms | ({"p3a_window_ms": self.p3a_window_ms} if self.p3a_window_ms else {})

    def window_of(self, component: str) -> Interval:
        if component == "P3a" and self.p3a_window_ms:
            return self.p3a_window_ms
        return self.window_ms if isinstance(self.window_ms, tuple) else _PAPERS_WINDOW_MS


class SplitSettings(Settings):
    group: str = ""
    """Whom to split; by default the group 'old', 'older' or 'elderly', or else the only one."""
    memory_column: str = "logical_memory"
    """The participants table's memory score; "" turns the split and the regression off."""
    iq_column: str = "nart_iq"
    """Its estimate of IQ."""
    memory_norm: tuple[float, float] | tuple[()] = ()
    """[mean, SD] for z scores: the test's norms, or [0, 1] if the column holds z scores. [] takes
    them from the group itself."""
    iq_norm: tuple[float, float] | tuple[()] = ()
    """Likewise, such as [100, 15]."""
    gap_sd: float = Field(1, gt=0)
    """A low performer's memory z score lies at least this far below their IQ z score."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(norm and norm[1] <= 0 for norm in (self.memory_norm, self.iq_norm)):
            raise ValueError("a norm is [mean, SD], with an SD above 0.")
        if bool(self.memory_norm) != bool(self.iq_norm):
            raise ValueError("give both memory_norm and iq_norm, or neither.")
        return self


class FssSettings(Settings):
    p3b_condition: str = ""
    """By default 'target', or else the contrast's first condition."""
    p3a_condition: str = ""
    """By default 'distractor' or 'novel'; without one, there is no P3a."""
    channels: TextList = Field((), max_length=_MAX_SINGLE_CHANNELS)
    """Single channels to compare FSS with; by default Fz, Cz and Pz."""
    min_d_prime: float = Field(1, ge=0)
    """A participant with a lower d′ is left out; 0 keeps everybody."""
    covariates: TextList = Field(("age", "mmse"), max_length=_MAX_COVARIATES)
    """Columns of the participants table, for the group description and the regression."""
    n_permutations: int = Field(10_000, ge=19, le=1_000_000)
    """For the point-wise tests."""
    n_svm_permutations: int = Field(1000, ge=0, le=100_000)
    """For the classifiers' p values; 0 leaves classification out."""
    source: SourceSettings = SourceSettings()
    """How each participant's sources are found."""
    split: SplitSettings = SplitSettings()
    """High (HP) and low (LP) performers, by memory relative to IQ."""
