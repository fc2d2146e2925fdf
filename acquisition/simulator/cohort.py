"""A cohort of young and older participants as files, with what was planted in them."""

import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from acquisition.channels.montage import load_cap
from acquisition.simulator.participant import Participant, Trial
from acquisition.simulator.people import Person, draw_person, spread_ratios
from acquisition.simulator.real_background import (
    REAL_NOISE_ONLY,
    Background,
    open_background,
    warn_of_mixed_caps,
    warn_of_own_stimuli,
    warn_of_reuse,
)
from acquisition.simulator.recording import RADIAL_EOG, n_samples_for, notice_all, to_raw
from acquisition.simulator.tasks import Task
from acquisition.simulator.truth_files import describe_components, write_truth
from p3core import protocol
from p3core.channels import Layout
from p3core.errors import P3labError
from p3core.limits import check_signal_size
from p3core.text.text_files import prepare_folder, whole_file
from p3core.text.tsv import write_tsv

MAX_PER_GROUP = 499
_MAX_VALUES_PER_FILE = 250_000_000
_USUAL_CAP, _USUAL_SFREQ = "synamps-19", 250.0
_CHUNK_SAMPLES = 10_000
_GROUPS = ("young", "older")
_TABLE, _TRUTH = "participants.tsv", "truth.json"
_COLUMNS = ("participant_id", "group", "age", "file", "nart_iq", "logical_memory", "mmse")


def simulate_cohort(
    folder: Path,
    *,
    n_per_group: int = 12,
    n_older: int | None = None,
    task: str = "battery",
    n_trials: int | None = None,
    cap: str | None = None,
    sfreq: float | None = None,
    background: Sequence[Path] = (),
    has_effects: bool = True,
    has_spread_ratios: bool = False,
    traits: Mapping[str, float] | None = None,
    older_traits: Mapping[str, float] | None = None,
    soa_ms: float | None = None,
    soa_jitter_ms: float = 0,
    target_share: float | None = None,
    seed: int = 0,
    progress: Callable[[Sequence[Person]], Iterable[Person]] = iter,
) -> Path:
    """Write a FIF file per participant, participants.tsv and truth.json; return the table's path.

    `task` is 'go-nogo', 'oddball', 'three-stimulus' or 'battery' (the first, then the third),
    with `n_trials` stimuli in each. Without effects, neither group nor memory score nor
    prestimulus delta has any bearing on the EEG. With spread ratios, each group's P3a/P3b ratios
    run from 0.3 to 4.8. `traits` replace everybody's usual `Traits`, and `older_traits` the older
    group's; individual differences and the effects of age act on top of them. `background`
    are real recordings, whose channels and ongoing activity replace the simulated ones.
    """
    sizes = {"young": n_per_group, "older": n_per_group if n_older is None else n_older}
    for flag, size in zip(("--n-per-group", "--n-older"), sizes.values(), strict=True):
        if not 1 <= size <= MAX_PER_GROUP:
            raise P3labError(f"{flag} is {size}. Choose 1 to {MAX_PER_GROUP}.")
    sequence = Task(task, n_trials, soa_ms, soa_jitter_ms, target_share)
    if sfreq is not None:
        check_signal_size("The simulated amplifier", 1, sfreq)
    chosen = np.random.default_rng(seed).permutation(len(background))[: sum(sizes.values())]
    backgrounds = [open_background(background[index], cap, sfreq) for index in chosen]
    if backgrounds:
        sequence = sequence.for_background(min(each.duration_s for each in backgrounds))
        traits = REAL_NOISE_ONLY | dict(traits or {})
    example = sequence.draw(np.random.default_rng(seed))
    if backgrounds:
        warn_of_reuse(backgrounds, sum(sizes.values()), example[-1][0])
        warn_of_mixed_caps(backgrounds)
        if not soa_jitter_ms:
            warn_of_own_stimuli(backgrounds)
        layout = backgrounds[0].layout
    else:
        cap, has_calibration = cap or _USUAL_CAP, example[0][1].startswith(protocol.CALIBRATION)
        layout = Layout(sfreq or _USUAL_SFREQ, load_cap(cap) + (RADIAL_EOG,) * has_calibration)
    check_signal_size("The simulated amplifier", len(layout.channels), layout.sfreq)
    usual = {"young": traits, "older": {**(traits or {}), **(older_traits or {})}}
    people: list[Person] = []
    for group, size in sizes.items():
        for rank, ratio in enumerate(spread_ratios(size) if has_spread_ratios else [None] * size):
            number = len(people) + 1
            people.append(draw_person(number, group, rank, has_effects, seed, ratio, usual[group]))
    _check_room(folder, round(len(layout.channels) * layout.sfreq * example[-1][0]), len(people))
    prepare_folder(folder, [_TABLE, _TRUTH, *(person.file for person in people)])

    planted = {}
    for index, person in enumerate(progress(people)):
        n_uses, own = divmod(index, len(backgrounds) or 1)
        source = backgrounds[own] if backgrounds else layout
        planted[person.participant_id] = _record(folder, person, sequence, source, n_uses)
    settings = {"task": task, "n_trials": sequence.n_trials, "cap": cap, "sfreq": layout.sfreq}
    settings |= {"seed": seed, "soa_jitter_ms": float(soa_jitter_ms)}
    fields = {"has_effects": has_effects, "channels": layout.names, "participants": planted}
    write_truth(folder / _TRUTH, settings | fields)
    rows = ([getattr(person, column) for column in _COLUMNS] for person in people)
    write_tsv(folder / _TABLE, _COLUMNS, rows)
    return folder / _TABLE


def _check_room(folder: Path, n_values: int, n_files: int) -> None:
    if n_values > _MAX_VALUES_PER_FILE:
        raise P3labError(
            f"Each recording would hold {n_values / 1e6:.0f} million values; the limit is "
            f"{_MAX_VALUES_PER_FILE / 1e6:.0f} million. Choose fewer --trials or a lower --sfreq."
        )
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    needed_bytes, free_bytes = 4 * n_values * n_files, shutil.disk_usage(existing).free
    if needed_bytes > free_bytes:
        raise P3labError(
            f"The cohort needs {needed_bytes / 1e9:.1f} GB, and {existing} has "
            f"{free_bytes / 1e9:.1f} GB free. Choose a smaller cohort or another --out."
        )


def _record(
    folder: Path, person: Person, task: Task, source: Layout | Background, n_uses: int
) -> dict[str, Any]:
    """Write one participant's file, and return what was planted in it.

    `n_uses` people have had the same background before.
    """
    layout = source if isinstance(source, Layout) else source.layout
    sfreq, rng = layout.sfreq, np.random.default_rng(person.seed)
    stimuli = [(round(onset_s * sfreq) / sfreq, marker) for onset_s, marker in task.draw(rng)]
    origin = {}
    if isinstance(source, Background):
        # From the same start, two people's stimuli would meet the same noise.
        noise_uv = source.samples_uv(n_samples_for(stimuli, sfreq), rng.random() * bool(n_uses))
        channels, origin = source.simulated_channels, {"background": source.path.name}
        participant = Participant(channels, sfreq, person.traits, person.seed, noise_uv)
    else:
        participant = Participant(layout.channels, sfreq, person.traits, person.seed)
    recorded_uv = np.empty((len(layout.channels), notice_all(participant, stimuli)))
    for start in range(0, recorded_uv.shape[1], _CHUNK_SAMPLES):
        chunk_uv = recorded_uv[:, start : start + _CHUNK_SAMPLES]
        chunk_uv[:] = participant.read(chunk_uv.shape[1]).recorded_uv
    with whole_file(folder / person.file) as scratch:
        to_raw(recorded_uv, layout, stimuli, participant.trials).save(scratch, verbose="error")
    by_condition: dict[str, list[Trial]] = {}
    for trial in participant.trials:
        by_condition.setdefault(trial.condition, []).append(trial)
    return {
        **origin,
        "group": person.group,
        "is_low_performer": person.is_low_performer,
        "traits": asdict(person.traits),
        "components": describe_components(participant.components),
        "conditions": {name: _means(trials) for name, trials in sorted(by_condition.items())},
    }


def _means(trials: Sequence[Trial]) -> dict[str, Any]:
    names = trials[0].amplitudes_uv
    return {
        "n_trials": len(trials),
        "p3_uv": fmean(trial.p3_uv for trial in trials),
        "delta_uv": fmean(trial.delta_uv for trial in trials),
        "amplitudes_uv": {name: fmean(t.amplitudes_uv[name] for t in trials) for name in names},
        "latencies_ms": {name: fmean(t.latencies_ms[name] for t in trials) for name in names},
    }
