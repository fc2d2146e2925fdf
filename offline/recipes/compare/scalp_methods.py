"""The methods that are read at one channel. Each half of the trials gets a fit of its own."""

from collections.abc import Sequence

import mne
import numpy as np

from offline.cohort.cohort import Cohort
from offline.cohort.figures import placed_channels
from offline.cohort.output import Output
from offline.cohort.participant import Participant
from offline.group_ica import group_ica
from offline.pca.csd import csd_matrix
from offline.pca.p3 import p3_factor
from offline.recipes.compare.parts import (
    LATENCY_UNIT,
    PARTS,
    Estimate,
    Question,
    cohort_waves,
    part_averages,
)
from offline.recipes.csd_pca.analysis import N_LEGENDRE_TERMS
from offline.recipes.csd_pca.settings import CsdPcaSettings
from offline.recipes.group_ica.decomposition import STABLE_IQ
from offline.scoring.measures import fractional_area_latency
from p3core.arrays import FloatArray, window_slice
from p3core.errors import P3labError
from p3core.signal.measures import mean_amplitude, positive_peak

_N_ICA_RUNS = 10
_SAME_FACTOR_MS = 30


def conventional(cohort: Cohort, question: Question, output: Output) -> list[Estimate]:
    only_it = np.eye(len(cohort.channel_names))[question.channel]
    waves_uv = cohort_waves(cohort, question.condition, only_it)
    scored = waves_uv, cohort.times_ms, question.window_ms
    area_ms = fractional_area_latency(*scored, cohort.settings.scoring.area_fraction)
    return [
        *_wave_scores("Conventional", "µV", *scored),
        Estimate("Conventional", "peak", "µV", positive_peak(*scored)[0]),
        Estimate("Conventional", "area latency", LATENCY_UNIT, area_ms),
    ]


def csd(cohort: Cohort, question: Question, output: Output) -> list[Estimate]:
    placed = placed_channels(cohort.info)
    if question.channel not in placed:
        raise P3labError("Too few channels have positions. If they lack them, set reading.montage.")
    spline = cohort.recipe_settings.get("csd-pca", CsdPcaSettings())
    info = mne.pick_info(cohort.info, placed, verbose="error")
    transform = csd_matrix(info, spline.spline_stiffness, spline.spline_smoothing, N_LEGENDRE_TERMS)
    weights = np.zeros(len(cohort.channel_names))
    weights[placed] = transform[placed.index(question.channel)]
    waves = cohort_waves(cohort, question.condition, weights)
    return _wave_scores("CSD", "µV/cm²", waves, cohort.times_ms, question.window_ms)


def pca(cohort: Cohort, question: Question, output: Output) -> list[Estimate]:
    fits = cohort.map_items(
        pca_of_part, range(len(PARTS)), cohort.participants, question, label="Temporal PCA"
    )
    amplitudes_uv, latencies_ms = zip(*fits.values(), strict=True)
    output.text(
        "The PCA's chosen factor peaks at {:.0f} ms for everybody ({:.0f} and {:.0f} ms in the "
        "halves), so it gives no individual latency.".format(*latencies_ms)
    )
    if np.ptp(latencies_ms) > _SAME_FACTOR_MS:
        output.text("The three PCAs chose different factors, which costs reliability.")
    return [Estimate("Temporal PCA", "peak", "µV", np.transpose(amplitudes_uv))]


def pca_of_part(
    part: int, participants: Sequence[Participant], question: Question
) -> tuple[FloatArray, float]:
    conditions, times_ms = participants[0].conditions, participants[0].times_ms
    averages_uv = np.array([part_averages(one, conditions)[part] for one in participants])
    condition = conditions.index(question.condition)
    factor = p3_factor(averages_uv, times_ms, question.window_ms, question.channel, condition)
    return factor.amplitudes_uv, factor.latency_ms


def ica(cohort: Cohort, question: Question, output: Output) -> list[Estimate]:
    fits = cohort.map_items(
        ica_of_part,
        list(PARTS),
        cohort.participants,
        question,
        cohort.settings.seed,
        label="Group ICA",
    )
    waves_uv, stabilities = zip(*fits.values(), strict=True)
    output.text(
        "Group ICA's chosen component has a stability index of {:.2f} ({:.2f} and {:.2f} in the "
        "halves).".format(*stabilities)
    )
    if not stabilities[0] >= STABLE_IQ:
        reason = f"The component is unstable (Iq below {STABLE_IQ:g})."
        output.flag(f"{reason} Try fewer compare.n_ica_components.", method="Group ICA")
    scored = np.swapaxes(waves_uv, 0, 1), cohort.times_ms, question.window_ms
    return _wave_scores("Group ICA", "µV", *scored)


def ica_of_part(
    part: str, participants: Sequence[Participant], question: Question, seed: int
) -> tuple[FloatArray, float]:
    """Return the (n_participants, n_times) back-projection at the channel, and its stability.

    The P3 is the component that adds most to the group's mean voltage in the window.
    """

    def trials_uv(participant: Participant) -> FloatArray:
        return participant.epochs_uv(question.condition)[PARTS[part]]

    fewest = min(one.quality.n_accepted[question.condition] for one in participants)
    n_trials = len(range(fewest)[PARTS[part]])
    subjects = (trials_uv(one)[:n_trials] for one in participants)
    model = group_ica(subjects, question.n_ica_components, _N_ICA_RUNS, seed)
    averages_uv = np.array([trials_uv(one).mean(axis=0) for one in participants])
    waves_uv = model.patterns[:, question.channel, :, np.newaxis] * (model.filters @ averages_uv)
    added_uv = mean_amplitude(waves_uv, participants[0].times_ms, question.window_ms).mean(axis=0)
    if added_uv.max() <= 0:
        raise P3labError("No component is positive in scoring.window_ms at compare.channel.")
    return waves_uv[:, added_uv.argmax()], float(model.stability[added_uv.argmax()])


def _wave_scores(
    method: str, unit: str, waves: FloatArray, times_ms: FloatArray, window_ms: tuple[float, float]
) -> list[Estimate]:
    latencies_ms = positive_peak(waves, times_ms, window_ms)[1]
    edges_ms = tuple(times_ms[window_slice(times_ms, window_ms)][[0, -1]])
    return [
        Estimate(method, "mean", unit, mean_amplitude(waves, times_ms, window_ms)),
        Estimate(method, "peak latency", LATENCY_UNIT, latencies_ms, edges_ms=edges_ms),
    ]
