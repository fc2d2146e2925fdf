"""The [dipoles] table of a study."""

from typing import Self

from pydantic import Field, model_validator

from offline.dipoles.fit import PAPER_RULES
from offline.dipoles.rules import Rules
from offline.head.choice import HeadFolder
from offline.preprocessing.settings import check_interval
from p3core.settings import Interval, Settings


class DipoleSettings(Settings):
    condition: str = ""
    """Whose average is fitted; by default 'target', or else the contrast's first condition."""
    window_ms: Interval = PAPER_RULES.window_ms
    """Where the dipoles are fitted and their peaks are sought. A visual task, or older
    participants, may need [250, 550]."""
    max_residual_percent: float = Field(100 * PAPER_RULES.max_residual_variance, ge=1, le=100)
    """A model that leaves more of the variance unexplained is not accepted."""
    min_snr: float = Field(PAPER_RULES.min_snr, ge=0)
    """A clear peak is at least this many times the noise in its dipole; 0 takes any peak."""
    smoothing_ms: float = Field(PAPER_RULES.smoothing_ms, ge=0, le=100)
    """The SD of a Gaussian that smooths dipole activity while peaks are sought; 0 is off."""
    head_model: HeadFolder = ""
    """A FreeSurfer subject's folder, which may hold {participant_id}; by
    default the template head."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_interval("window_ms", self.window_ms)
        return self

    @property
    def rules(self) -> Rules:
        share = self.max_residual_percent / 100
        return Rules(self.window_ms, share, self.min_snr, self.smoothing_ms)
