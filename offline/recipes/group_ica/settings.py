"""The [group-ica] table of a study."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from offline.group_ica.model import MAX_COMPONENTS, check_sizes
from offline.head.choice import HeadFolder
from offline.naming import Naming
from offline.preprocessing.settings import check_interval
from offline.recipes._windows import Window
from p3core.settings import AnyCase, Interval, Settings, TextList

PAPERS_WINDOW_MS = (200, 520)
AVERAGES_ORDER = 5
Count = Annotated[int, Field(ge=1)]


class SourceSettings(Settings):
    regularisation: float = Field(0.01, ge=1e-8, le=100)
    """eLORETA's, as a share of the model's mean eigenvalue. More gives smoother images."""
    segment_ms: float = Field(20, ge=2)
    """The length of the segments in which voxels are tested."""
    window_ms: Interval | tuple[()] = ()
    """Where voxels are tested; [] means wherever the groups differ in field power."""
    normalise: bool = False
    """Divide each image by its mean, to test where a source lies apart from how strong it is."""
    head_model: HeadFolder = ""
    """A FreeSurfer subject's folder, which may hold {participant_id}; by
    default the template head."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.window_ms:
            check_interval("window_ms", self.window_ms)
        return self


class GroupIcaSettings(Settings):
    n_trials: dict[str, Count] = Field(default_factory=dict)
    """Trials drawn from each participant, such as { target = 50, standard = 200 }. By default:
    all the rare trials that everybody has, and as many frequent ones as leave the two averages
    with the same baseline noise; for 'averages', up to the lowest of the groups' medians. The rare
    condition is the first of trials.contrast."""
    reduction: Annotated[Literal["trials", "averages"], AnyCase] = "trials"
    """Where the shared time courses are sought: in single 'trials', by the paper's two PCA steps,
    or in the noise-weighted mean of the 'averages', which needs far fewer people."""
    n_components: int = Field(10, ge=1, le=MAX_COMPONENTS)
    """Kept in both PCA steps and in the ICA."""
    order_range: int = Field(1, ge=0, le=10)
    """Also report the stability of models with up to this many fewer and more components."""
    n_runs: int = Field(100, ge=2)
    """ICASSO's runs for each model."""
    back_reconstruction: Annotated[Literal["regularised", "exact"], AnyCase] = "regularised"
    """How each participant's own time courses are found: 'regularised', or 'exact', whose
    components add up to the data but are far noisier."""
    p3_window_ms: Window = None
    """Where a P3-like component peaks; by default the paper's [200, 520]. "auto", here or under
    [scoring], extends that to hold the cohort's P3."""
    naming: dict[str, Naming] = Field(default_factory=dict)
    """Overrides where a component is read, and which of its poles, such as
    { IC2 = { channel = "CPz", sign = "positive" } }. A positive one counts as P3-like."""
    components: tuple[Count, ...] = ()
    """The components to test, such as [1, 2, 4]; by default the P3-like ones."""
    groups: TextList = ()
    """The two groups to compare, first minus second; by default the table's second and first."""
    alpha: float = Field(0.01, gt=0, le=0.2)
    """The corrected significance level of the frame-wise and voxel-wise tests."""
    n_permutations: int = Field(5000, ge=19, le=1_000_000)
    """Random permutations, for that correction."""
    peak_channel: str = "Pz"
    """Where each component's peak is measured, for the correlations with response time."""
    rt_columns: TextList = ()
    """Columns of the participants table with response times from other tasks, in ms."""
    sex_column: str = ""
    """The table's column for the tests by sex; by default "sex" or "gender", if there is one."""
    sources: SourceSettings = SourceSettings()
    """eLORETA, and the voxel-wise tests."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_sizes(min(self.n_components + self.order_range, MAX_COMPONENTS), self.n_runs)
        if max(self.components, default=1) > self.n_components:
            raise ValueError(f"components must lie from 1 to n_components ({self.n_components}).")
        if self.groups and (len(self.groups) != 2 or self.groups[0] == self.groups[1]):
            raise ValueError('groups must name two groups, such as ["older", "young"].')
        if self.alpha * (self.n_permutations + 1) < 1:
            raise ValueError(
                f"no p value can reach {self.alpha:g} with {self.n_permutations} permutations. "
                "Raise n_permutations."
            )
        return self
