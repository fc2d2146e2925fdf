"""What one participant's files hold, seen without any preprocessing."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import mne
import numpy as np

from offline.cohort.cache import Cache
from offline.preprocessing.channels import absence_notes, why_not_mendable
from offline.preprocessing.checks import mistakes
from offline.preprocessing.filters import new_rate
from offline.preprocessing.raaa import CUES
from offline.preprocessing.recording import Opened, absent_from, shared_layout
from offline.preprocessing.segmented import make_grid, stored_times_ms
from offline.preprocessing.settings import PreprocessingSettings, TrialSettings
from offline.preprocessing.sharing import once
from offline.preprocessing.task import announced
from offline.preprocessing.trials import list_trials, presented, too_few_trials
from offline.study.inputs import Inputs
from offline.study.jobs import Hashes, Job, Reader, make_job, shared_trials
from offline.study.likeness import Shape, eeg_of, shape_of, usual_sites
from offline.study.settings import Study
from p3core.arrays import FloatArray, epoch_offsets
from p3core.assumptions import about
from p3core.channels import Layout, channel_key
from p3core.errors import P3labError
from p3core.protocol import CALIBRATION
from p3core.settings import Interval
from p3core.trials.codes import code_key
from p3core.trials.doubts import unmatched
from p3core.trials.markers import may_be_stimulus
from p3core.trials.overview import Overview
from p3core.units import UV_PER_VOLT

STEP = "Checking"
_FEWEST_CUES = 5
_N_JUDGED = 5
_USUAL_SD_UV = (0.3, 1000)


@dataclass(frozen=True)
class Glance:
    level: str
    layout: Layout
    """Of the first file."""
    span_ms: Interval | None
    """What epochs or averages cover."""
    codes: Counter[str]
    """Of all that may be stimuli."""
    is_announced: bool
    """Whether the recording itself says which code is which condition."""
    warnings: tuple[str, ...]
    is_calibrated: bool
    """Whether an EOG calibration shows enough cues for RAAA."""
    problems: tuple[str, ...] = ()
    """Each would keep the participant out of the study."""
    counts: dict[str, int] = field(default_factory=dict)
    """Trials by condition; empty if the conditions are among the problems."""
    overview: Overview = field(default_factory=Overview)
    contrast: tuple[str, str] | None = None
    absent: dict[str, list[str]] = field(default_factory=dict)
    """By condition, the typed codes that hold for no trial."""
    has_presses: bool = False
    is_passive: bool = False
    """Whether the recording itself says that nobody was to press."""
    log_reports: tuple[str, ...] = ()
    shape: Shape | None = None
    """What preprocessing will make; None with any problem."""
    unmendable: tuple[str, ...] = ()
    """The EEG channels that are missing, if they cannot be interpolated."""


def glance_at_all(
    study: Study, inputs: Inputs, reader: Reader, cache: Cache, hashes: Hashes
) -> tuple[Mapping[str, Glance], dict[str, str]]:
    """Return the glances by participant, and why the others' files cannot be read.

    This also settles the cohort's `sites` in `inputs`.
    """
    settings = study.settings.preprocessing
    jobs = {entry.id: make_job(entry, study, hashes) for entry in inputs.entries}
    arguments = (reader, shared_trials(study), settings, sorted(study.typed))
    stored, failures = cache.map(glance, jobs, arguments, STEP)
    if not (glances := dict(stored)):
        return glances, failures
    inputs.sites = usual_sites([each.layout for each in glances.values()], settings)
    usual = {channel_key(site.name) for site in inputs.sites}
    odd = {name for name, each in glances.items() if eeg_of(each.layout).keys() != usual}
    inputs.entries = [replace(e, sites=inputs.sites if e.id in odd else ()) for e in inputs.entries]
    if odd:  # What is wrong with them depends on the channels that they are given.
        jobs = {each.id: make_job(each, study, hashes) for each in inputs.entries if each.sites}
        stored, more = cache.map(glance, jobs, arguments, STEP)
        glances = {
            name: each for name, each in (glances | dict(stored)).items() if name not in more
        }
        failures |= more
    return glances, failures


def glance(
    job: Job,
    reader: Reader,
    trials: TrialSettings,
    settings: PreprocessingSettings,
    typed: Collection[str],
) -> Glance:
    runs = job.open(reader, is_needed_again=True)
    level = runs[0].level
    times_ms = None if level == "continuous" else stored_times_ms(runs, trials)
    codes = Counter(code for run in runs for code in _codes(run))
    whole = shared_layout(runs, settings.drop_channels, job.decisions.sites)
    absent = absent_from(runs, whole)
    is_mendable = not why_not_mendable(whole, absent, settings)
    seen = Glance(
        level,
        shared_layout(runs, settings.drop_channels),
        None if times_ms is None else (float(times_ms[0]), float(times_ms[-1])),
        Counter(
            {code: n for code, n in codes.items() if may_be_stimulus(code, trials.response_codes)}
        ),
        bool(announced(runs[0]).conditions),
        tuple(
            about(run.name, warning)
            for run in runs
            for warning in (*run.warnings, *_unit_doubts(run, trials))
        ),
        _is_calibrated(job, reader, codes),
        unmendable=tuple(whole.names[at] for at in absent if not is_mendable),
    )
    problems = mistakes(runs, settings, trials, typed=typed, decisions=job.decisions)
    if settings.ocular == "raaa" and level == "continuous" and not seen.is_calibrated:
        problems.append(
            f"ocular = 'raaa' needs the EOG calibration task, with {_FEWEST_CUES} cues of each "
            "kind. Add its recording, or set preprocessing.ocular to 'gratton'."
        )
    try:
        listed = list_trials(runs, trials)
    except P3labError as error:
        return replace(seen, problems=(str(error), *problems))
    counts = listed.counts
    problems += filter(None, [too_few_trials(listed, trials)])
    if level == "continuous" and trials.lock_to == "response":
        shown = presented(listed.trials)
        n_pressed = Counter(shown["trial_type"][shown["response_time"].notna()])
        problems += [
            f"Only {n_pressed[name]} trials of {name} have a press to lock to, fewer than "
            f"trials.min_trials ({trials.min_trials}). Leave out that condition, or trials.lock_to."
            for name in counts
            if n_pressed[name] < trials.min_trials
        ]
    return replace(
        seen,
        warnings=(*seen.warnings, *listed.warnings, *absence_notes(runs * is_mendable, whole)),
        shape=None if problems else _shape(whole.sfreq, times_ms, counts, settings),
        problems=tuple(problems),
        counts=counts,
        overview=listed.overview,
        contrast=listed.contrast,
        absent=unmatched(listed.tables),
        has_presses=any(len(table.sorted.presses.moments) for table in listed.tables),
        is_passive=announced(runs[0]).respond_to == (),
        log_reports=tuple(listed.log_reports),
    )


def _shape(
    sfreq: float,
    stored_ms: FloatArray | None,
    conditions: Collection[str],
    settings: PreprocessingSettings,
) -> Shape:
    new_sfreq = new_rate(sfreq, settings)
    if stored_ms is not None:
        return shape_of(new_sfreq, make_grid(stored_ms, sfreq, settings, []).times_ms, conditions)
    first, last = epoch_offsets(settings.epoch_ms, new_sfreq)
    return shape_of(new_sfreq, np.arange(first, last + 1) * 1000 / new_sfreq, conditions)


def _unit_doubts(run: Opened, trials: TrialSettings) -> Iterator[str]:
    """Judge by a second after a few stimuli, so that nothing outside the task counts."""
    raw = run.content
    starts = [
        int(marker.position)
        for marker in run.markers
        if marker.position is not None and may_be_stimulus(marker.code, trials.response_codes)
    ]
    if isinstance(raw, mne.io.BaseRaw) and starts and "eeg" in raw:
        step, size = -(-len(starts) // _N_JUDGED), round(raw.info["sfreq"])
        pieces = (raw.get_data("eeg", at, at + size, verbose="error") for at in starts[::step])
        sd_uv = np.median([np.nan_to_num(volts).std(axis=1) for volts in pieces]) * UV_PER_VOLT
        if not _USUAL_SD_UV[0] < sd_uv < _USUAL_SD_UV[1]:
            word = "large" if sd_uv > 1 else "small"
            yield f"The EEG is implausibly {word}: its SD is {sd_uv:.2g} µV. Check reading.unit."


def _codes(run: Opened) -> Iterator[str]:
    if isinstance(run.content, mne.BaseEpochs):
        names = {number: name for name, number in run.content.event_id.items()}
        yield from (names[number] for number in run.content.events[:, 2])
    yield from (marker.code for marker in run.markers)


def _is_calibrated(job: Job, reader: Reader, codes: Counter[str]) -> bool:
    for path in job.calibrations:
        with suppress(P3labError):
            codes = codes + Counter(_codes(once(path, partial(reader.open, path, job.reading))))
    keys = Counter(map(code_key, codes.elements()))
    return all(keys[CALIBRATION + cue] >= _FEWEST_CUES for cue in CUES)
