"""Each trial's score on a template, and what speaks against using it on this recording."""

from collections.abc import Iterator

import numpy as np

from online.engine.channel_plan import ChannelPlan
from online.engine.cleaning import Draft, EpochCleaner
from online.engine.history import History
from online.engine.results import Trial
from p3core.channels import channel_key, locate_channel
from p3core.errors import P3labError, listing
from p3core.settings import AnalysisSettings
from p3core.signal.reference import reference_indices
from p3core.template import Template, binning

# Smaller differences between two filters leave a P3 as it is.
_HIGHPASS_TOLERANCE_HZ = 0.15
_HARMLESS_LOWPASS_HZ = 15
_STILL_VALID = "The answers keep their 5 % limit, but may need more trials."


class TemplateScorer:
    """It cuts an epoch of its own, so that a template changes no amplitude and no rejection."""

    def __init__(self, template: Template, plan: ChannelPlan, settings: AnalysisSettings) -> None:
        own = {"epoch_ms": template.epoch_ms, "baseline_ms": template.baseline_ms, "bands_hz": {}}
        self._cleaner = cleaner = EpochCleaner(plan, settings.model_copy(update=own))
        self.last_offset = cleaner.last_offset
        self.n_before_onset = cleaner.n_leading - cleaner.first_offset
        self._drafts: dict[Trial, Draft] = {}
        found = [locate_channel(plan.layout.names, name) for name in template.channels]
        if all(at is None for at in found):
            raise P3labError(
                f"The template is for {listing(template.channels)}, but the recording has "
                f"{listing(plan.layout.names)}. Name its channels with --montage, or use another "
                "template."
            )
        used = {row: at for row, at in enumerate(found) if at is not None and at in plan.good_eeg}
        self.channels = list(used.values())
        """Those that it uses. With none, no trial gets a score."""
        self._weights, self._offset = np.zeros(0), 0.0
        if used:
            weights, self._offset = template.weights(list(used))
            bins = binning(cleaner.times_ms, template.baseline_ms, template.bin_edges_ms)
            self._weights = weights @ bins.T
        lacking = [name for row, name in enumerate(template.channels) if row not in used]
        self.warnings = [
            *_channel_misfit(lacking, len(used)),
            *_reference_misfit(template, plan, settings),
            *_filter_misfits(template, settings),
        ]

    def work_ahead(self, trial: Trial, onset: int, history: History) -> None:
        stretch, cleaner = history.stretch_at(onset), self._cleaner
        stop = onset + self.last_offset + 1
        is_covered = stretch.start <= onset + cleaner.first_offset
        is_covered &= stop - cleaner.n_tail <= stretch.stop
        is_covered &= not history.oldest or onset - self.n_before_onset >= history.oldest
        if is_covered and self.channels and trial not in self._drafts:
            with np.errstate(invalid="ignore", over="ignore"):
                self._drafts[trial] = cleaner.begin(history, stretch, onset, stop)

    def forget(self, trial: Trial) -> None:
        self._drafts.pop(trial, None)

    def score(self, trial: Trial, onset: int, history: History) -> float | None:
        self.work_ahead(trial, onset, history)
        draft, stretch = self._drafts.pop(trial, None), history.stretch_at(onset)
        if draft is None or draft.stop > stretch.stop:
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            epoch_uv = self._cleaner.finish(draft, history, stretch)
            score = np.vdot(self._weights, epoch_uv[self.channels]) + self._offset
        return float(score) if np.isfinite(score) else None


def _channel_misfit(lacking: list[str], n_used: int) -> Iterator[str]:
    if not n_used:
        yield (
            f"The template is not used: all of its channels ({listing(lacking)}) are missing or "
            "marked bad. The answers rest on the P3 channel."
        )
    elif lacking:
        yield (
            f"The template's channels do not all fit: it goes without {listing(lacking)} (missing "
            f"or marked bad), and uses the other {n_used}. {_STILL_VALID}"
        )


def _reference_misfit(
    template: Template, plan: ChannelPlan, settings: AnalysisSettings
) -> Iterator[str]:
    learned, remedy = listing(template.reference), f"--reference {','.join(template.reference)}"
    try:
        wanted = reference_indices(plan.layout, template.reference, plan.bad)
    except P3labError:
        wanted, remedy = None, "a template that was learned with this cap"
    recorded = [one.name for one in plan.layout.channels if one.is_reference]
    if wanted is None or set(wanted) != set(plan.reference):
        used = listing(settings.reference)
    elif wanted or not (recorded and template.recorded_reference):
        return
    elif channel_key(recorded[0]) != channel_key(template.recorded_reference):
        learned, used = template.recorded_reference, recorded[0]
        remedy = f"--reference {learned}"
    else:
        return
    yield (
        f"The template's reference ({learned}) is not this analysis's ({used}). {_STILL_VALID} "
        f"Use {remedy}."
    )


def _filter_misfits(template: Template, settings: AnalysisSettings) -> Iterator[str]:
    lowpasses_hz = {
        min(one.lowpass_hz or np.inf, _HARMLESS_LOWPASS_HZ) for one in (template, settings)
    }
    differs = {
        "high": abs(template.highpass_hz - settings.highpass_hz) > _HIGHPASS_TOLERANCE_HZ,
        "low": len(lowpasses_hz) > 1,
    }
    for kind in filter(differs.__getitem__, differs):
        edges_hz = [getattr(one, f"{kind}pass_hz") for one in (template, settings)]
        learned, used = (f"{edge_hz:g} Hz" if edge_hz else "off" for edge_hz in edges_hz)
        yield (
            f"The template's {kind}-pass filter ({learned}) is not this analysis's ({used}). "
            f"{_STILL_VALID} Use --{kind}pass {edges_hz[0]:g}."
        )
