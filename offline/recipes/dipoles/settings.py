"""The [dipoles] table of a study."""

from pydantic import Field

from offline.cohort.cohort import Cohort
from offline.dipoles.fit import PAPER_RULES
from offline.dipoles.rules import Rules
from offline.head.choice import HeadFolder
from offline.recipes._windows import Window, widened
from p3core.settings import Settings

_MARGIN_MS = 50


class DipoleSettings(Settings):
    condition: str = ""
    """Whose average is fitted; by default 'target', or else the contrast's first condition."""
    window_ms: Window = None
    """Where the dipoles are fitted and their peaks are sought; by default the paper's [250, 400].
    "auto", here or under [scoring], extends that to hold a later P3, as in a visual task,
    as far as that loses no earlier component."""
    guided_by_cohort: bool = False
    """Take the dipoles' places and directions from the cohort's average, and only their time
    courses from each participant's. The paper fitted each participant alone."""
    max_residual_percent: float = Field(100 * PAPER_RULES.max_residual_variance, ge=1, le=100)
    """A model that leaves more of the variance unexplained is not accepted."""
    min_snr: float = Field(PAPER_RULES.min_snr, ge=0)
    """A clear peak is at least this many times the noise in its dipole; 0 takes any peak."""
    smoothing_ms: float = Field(PAPER_RULES.smoothing_ms, ge=0, le=100)
    """The SD of a Gaussian that smooths dipole activity while peaks are sought; 0 is off."""
    head_model: HeadFolder = ""
    """A FreeSurfer subject's folder, which may hold {participant_id}; by
    default the template head."""

    def rules(self, cohort: Cohort) -> Rules:
        window_ms = widened(cohort, self.window_ms, PAPER_RULES.window_ms, _MARGIN_MS)
        return Rules(window_ms, self.max_residual_percent / 100, self.min_snr, self.smoothing_ms)
