"""The dipoles of the whole cohort's average. They settle the window, and can guide each fit."""

from dataclasses import replace

import mne
import numpy as np

from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of
from offline.cohort.output import Output
from offline.cohort.participant import Participant
from offline.dipoles.fit import PAPER_RULES, Models, fit_average
from offline.dipoles.rules import COMPONENTS, Model, Rules
from offline.head.choice import HeadChoice
from offline.scoring.measures import is_of_usual_size
from offline.statistics.presence import FEWEST_UNITS, Presence
from p3core.arrays import FloatArray, window_slice
from p3core.settings import Interval
from p3core.units import UV_PER_VOLT

_STEP_MS = 50
_LATEST_USUAL_MS = 550


def people_uv(cohort: Cohort, members: list[Participant], condition: str) -> FloatArray:
    """(n_people, n_channels, n_times): the members' averages, with sessions pooled."""
    index = cohort.conditions.index(condition)
    averages_uv = np.array([each.averages_uv()[index] for each in members])
    return design_of(cohort).person_means(averages_uv, [each.id for each in members])[0]


def grand_average(cohort: Cohort, averages_uv: FloatArray) -> tuple[mne.Evoked, FloatArray | None]:
    """Return the mean of people's averages, and those in volts if they can tell its noise."""
    averages_v, start_s = averages_uv / UV_PER_VOLT, cohort.times_ms[0] / 1000
    evoked = mne.EvokedArray(averages_v.mean(axis=0), cohort.info, start_s, verbose="error")
    return evoked, averages_v if len(averages_v) >= FEWEST_UNITS else None


def fit_cohort(
    cohort: Cohort, condition: str, head: HeadChoice, rules: Rules, is_auto: bool, output: Output
) -> tuple[Model, Interval]:
    """Name the cohort's P3a and P3b. Return its model, and the final window.

    In a long window, a slow wave can draw the dipoles away from an early component. So a window
    that "auto" has widened is shortened again until it holds a P3b and all that the paper's finds.
    """
    averages_uv = people_uv(cohort, cohort.participants, condition)
    averages_uv = averages_uv[is_of_usual_size(averages_uv.std(axis=(1, 2)))]
    (evoked, people_v), model = grand_average(cohort, averages_uv), head.load()
    (start_ms, widest_ms), papers_end_ms = rules.window_ms, PAPER_RULES.window_ms[1]

    def fitted_until(end_ms: float) -> Models:
        """A model that is to guide others keeps only what its dipoles show when fixed, too."""
        own = replace(rules, window_ms=(start_ms, end_ms))
        models = fit_average(evoked, model, own, people_v)
        if not rules.is_tethered:
            return models
        free, fixed = models.simplest, fit_average(evoked, model, own, people_v, models.simplest)
        kept = {name: free.components[name] for name in fixed.combined.components}
        reasons = fixed.combined.reasons | models.combined.reasons
        reasons = {name: why for name, why in reasons.items() if name not in kept}
        lost = [each for name, each in free.components.items() if name not in kept]
        unnamed = free.unnamed + [(each.mni_mm, each.orientation) for each in lost]
        return models._replace(
            combined=replace(free, components=kept, reasons=reasons, unnamed=unnamed)
        )

    end_ms, models = widest_ms, fitted_until(widest_ms)
    if is_auto and widest_ms > papers_end_ms:
        early = fitted_until(papers_end_ms).simplest.components
        needed = {"P3b", *early} if early else set()
        while needed - models.combined.components.keys() and end_ms > papers_end_ms:
            end_ms = max(_STEP_MS * float(np.ceil(end_ms / _STEP_MS - 1)), papers_end_ms)
            models = fitted_until(end_ms)
    if end_ms < widest_ms:
        output.warn(
            f"The dipoles' window ends at {end_ms:g} ms, although a positivity lasts until about "
            f"{widest_ms:.0f} ms: a longer window loses an earlier component, or gains no P3b. To "
            "fit the late part, set dipoles.window_ms to it."
        )
    power_v = evoked.data[:, window_slice(cohort.times_ms, (start_ms, end_ms))].std(axis=0)
    if models.combined.components and not power_v.argmax():
        output.warn(
            f"The field is strongest at {start_ms:g} ms, where the dipoles' window starts. If the "
            "grand average shows a positivity before that, such as an early P3a, the dipoles "
            "measure only its end. Then give dipoles.window_ms an earlier start."
        )
    _name_components(models, len(averages_uv), output)
    return models.combined, (start_ms, end_ms)


def _name_components(models: Models, n_people: int, output: Output) -> None:
    no_candidate = Presence(np.ones(1), np.full(1, np.nan), np.zeros(1), n_people)
    for name in COMPONENTS:
        presence = models.presences.get(name, no_candidate)
        if found := models.combined.components.get(name):
            sizes = {"amplitude_uv": found.amplitude_uv, "latency_ms": found.latency_ms}
            output.component(name, presence, **sizes)
            if found.latency_ms > _LATEST_USUAL_MS:
                output.warn(
                    f"The dipoles' {name} peaks at {found.latency_ms:.0f} ms. So late, it may be a "
                    "slow wave: look at the grand average, and at dipoles.window_ms."
                )
        else:
            output.component(name, no_candidate if presence.is_found else presence)
            output.text(f"Why no {name}: {models.combined.reasons[name]}")
    if models.combined.components:
        output.text("A dipole's size in µV is its field's highest point against linked mastoids.")
