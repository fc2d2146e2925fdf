"""What is judged on the signal as recorded: the unit, bad channels, junk, and whole trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pandas import DataFrame

from offline.preprocessing import bad_channels, channels
from offline.preprocessing.eog import find_leads
from offline.preprocessing.junk import Blocks, Junk, find_junk, judge_blocks, without_junk
from offline.preprocessing.recording import Opened, Signal, Source, names_of, origins_of, touches
from offline.preprocessing.result import Overview, Quality
from offline.preprocessing.settings import Decisions, PreprocessingSettings
from offline.preprocessing.sharing import once
from offline.preprocessing.trials import reject
from p3core.arrays import FloatArray, IntArray
from p3core.assumptions import Assumption
from p3core.errors import P3labError, listing
from p3core.signal.reference import parietal_reference, recording_reference, reference_indices

_USUAL_SD_UV = (0.5, 500)
_ZERO_UV = 10  # EDF stores zero as the nearest of its steps.
_DEAD_SD_UV = 1e-3


@dataclass(frozen=True)
class Screened:
    recorded: Signal
    """Without its junk."""
    plan: channels.ChannelPlan
    junk: Junk
    unusable: FloatArray
    """(n, 2) positions that are marked bad, or held missing values."""
    overviews: tuple[Overview, ...]
    quality: Quality
    name: str
    """Of the files, for messages."""


class _Survey(NamedTuple):
    blocks: Blocks
    seconds_uv: FloatArray
    sd_uv: FloatArray
    """Each channel's typical one."""


def screen(
    source: Source,
    files: Sequence[Opened],
    settings: PreprocessingSettings,
    decisions: Decisions,
    n_fewest: int,
) -> Screened:
    """This uses up the source's signal. Stretches shorter than `n_fewest` samples are dropped."""
    recorded, name, level = source.recorded, names_of(files), files[0].level
    layout, notes = recorded.layout, []
    absurd_uv = 0 if level == "averages" else settings.absurd_uv
    survey = once(("survey", recorded.history, absurd_uv), lambda: _survey(recorded, absurd_uv))
    blocks, usual_uv = survey.blocks, float(np.median(survey.sd_uv[layout.indices("eeg")]))
    if level != "averages" and not _USUAL_SD_UV[0] < usual_uv < _USUAL_SD_UV[1]:
        notes.append(
            f"{name}: The EEG is implausibly {'large' if usual_uv > 1 else 'small'}: its SD in "
            f"the task is {usual_uv:.2g} µV. Check reading.unit."
        )
    known = channels.known_bad(layout, files, settings, decisions)
    zero = _old_reference(source, blocks)
    zero = None if zero in known else zero
    is_guessed = zero is not None and not layout.channels[zero].is_reference
    if zero is not None and is_guessed and layout.names[zero][-1] in "zZ" and level == "continuous":
        notes.append(
            Assumption(
                f"{name}: {layout.names[zero]} is taken as the old reference.",
                "It is zero throughout, and at a usual site for one.",
                "If it is a dead electrode, name it in preprocessing.bad_channels.",
            )
        )
    good = channels.known_good(layout, settings, decisions)
    found = _search(source, survey, known, zero, good, settings)
    if found:
        faults = (
            f"{listing(layout.names[at] for at in found if found[at] == why)} ({why})"
            for why in dict.fromkeys(found.values())
        )
        notes.append(
            f"{name}: Found bad: {'; '.join(faults)}. To keep a channel, name it in the "
            "participants table's column good_channels."
        )
    bad = known | found
    try:
        plan = channels.plan_channels(layout, bad, zero, settings, decisions.sites)
    except P3labError as error:
        raise P3labError(" ".join([str(error), *notes])) from None

    notes += parietal_reference(plan.eeg, plan.reference, "preprocessing.reference")
    used = _channels_in_use(plan, settings)
    junk = find_junk(recorded, blocks, used)
    junk_s = float(np.diff(junk.spans).sum() / layout.sfreq)
    if junk.reasons:
        notes.append(
            f"{name}: {junk_s:.3g} s of the task are no EEG, and are cut out "
            f"({listing(dict.fromkeys(junk.reasons), most=4)}). If one electrode is at fault, name "
            "it in the table's bad_channels; the limit is preprocessing.absurd_uv."
        )
    recorded = without_junk(recorded, junk, n_fewest)
    if not len(recorded.spans):
        raise P3labError(" ".join([f"{name} holds no whole epoch of usable EEG.", *notes]))
    holes = [source.missing[at] for at in used if at in source.missing]
    quality = Quality(level, layout.sfreq, {}, {}, {}, plan.interpolated, notes=tuple(notes))
    quality = replace(
        quality,
        bad_channels={layout.names[at]: bad[at] for at in plan.bad},
        typical_sd_uv=None if level == "averages" else usual_uv,
        junk_s=junk_s,
    )
    if level == "continuous":
        overviews = _with_spans(source.overviews, origins_of(files), recorded, junk)
    else:  # The epochs of all files lie end to end.
        range_uv = blocks.range_uv.astype(np.float32)
        bin_s = blocks.edges[-1] / range_uv.shape[1] / layout.sfreq
        whole = [Overview(name, tuple(layout.names), bin_s, range_uv)]
        overviews = _with_spans(whole, blocks.edges[[0, -1]], recorded, junk)
    return Screened(
        recorded, plan, junk, np.vstack([source.marked_bad, *holes]), overviews, quality, name
    )


def reject_broken(
    trials: DataFrame, source: Source, screened: Screened, offsets: tuple[int, int], at: str = "at"
) -> None:
    """Give a reason to each trial that lacks EEG in these samples around its position `at`."""
    recorded, junk = screened.recorded, screened.junk
    onsets = np.floor(trials[at].to_numpy() + 0.5)
    first, last = onsets + offsets[0], onsets + offsets[1]
    for reason in dict.fromkeys(junk.reasons):
        reject(trials, touches(junk.spans[np.equal(junk.reasons, reason)], first, last), reason)
    samples = recorded.samples_at(onsets)
    is_whole = recorded.is_unbroken(samples + offsets[0], samples + offsets[1]) & (samples >= 0)
    reject(trials, ~is_whole, "incomplete")
    is_unusable = touches(screened.unusable, first, last)
    for channel, holes in source.missing.items():
        if channel not in screened.plan.bad:
            name = recorded.layout.names[channel]
            reject(trials, is_unusable & touches(holes, first, last), f"missing values: {name}")
    reject(trials, is_unusable, "marked bad")


def _survey(recorded: Signal, absurd_uv: float) -> _Survey:
    blocks = judge_blocks(recorded, absurd_uv)
    seconds_uv = bad_channels.sample_seconds(recorded, blocks)
    return _Survey(blocks, seconds_uv, bad_channels.typical_sd_uv(seconds_uv))


def _old_reference(source: Source, blocks: Blocks) -> int | None:
    data_uv = source.recorded.data_uv
    # In junk, even the reference's channel may hold anything.
    is_on = ~blocks.is_junk.any(axis=0)
    is_on |= not is_on.any()
    values_uv = data_uv[:, blocks.edges[:-1][is_on]]
    is_constant = blocks.is_stuck[:, is_on].all(axis=1) & (np.ptp(values_uv, axis=1) == 0)
    # The signal has lost its offsets, so a channel that is stuck at a rail looks like zero there.
    is_zero = is_constant & (np.abs(values_uv[:, 0] + source.offsets_uv) < _ZERO_UV)
    is_zero[_empty_channels(source)] = False
    return recording_reference(source.recorded.layout, is_zero)


def _empty_channels(source: Source) -> list[int]:
    n_samples = source.recorded.data_uv.shape[1]
    return [at for at, holes in source.missing.items() if 2 * np.diff(holes).sum() > n_samples]


def _search(
    source: Source,
    survey: _Survey,
    known: dict[int, str],
    zero: int | None,
    good: Sequence[int],
    settings: PreprocessingSettings,
) -> dict[int, str]:
    layout, (blocks, seconds_uv, sd_uv) = source.recorded.layout, survey
    junky = bad_channels.often_junk(layout, blocks)
    found: dict[int, str] = {}
    if settings.ocular != "none":
        found |= {at: junky[at] for at in layout.indices("eog") if at in junky}
        found |= {at: "flat" for at in layout.indices("eog", "ecg") if sd_uv[at] < _DEAD_SD_UV}
    if settings.find_bad_channels:
        reference = reference_indices(layout, settings.reference)
        reference = reference if len(reference) < len(layout.indices("eeg")) else []
        left_out = [*known] if zero is None else [*known, zero]
        found |= once(
            ("bad", source.recorded.history, settings.absurd_uv, (*left_out,), (*reference,)),
            lambda: bad_channels.find_bad_channels(layout, seconds_uv, junky, left_out, reference),
        )
    found |= {at: "empty" for at in _empty_channels(source) if at in layout.indices("eeg")}
    return {at: why for at, why in sorted(found.items()) if at not in (*known, *good)}


def _channels_in_use(plan: channels.ChannelPlan, settings: PreprocessingSettings) -> list[int]:
    """Return the good channels that reach the results: the EEG, and the EOG that corrects it."""
    layout = plan.layout
    used = layout.indices("eeg", "eog") if settings.ocular == "ica" else layout.indices("eeg")
    if settings.ocular in ("reject", "gratton", "raaa"):
        leads = filter(None, vars(find_leads(layout, settings, plan.bad)).values())
        used += [int(at) for lead in leads for at in np.flatnonzero(lead.weights)]
    return sorted(set(used) - set(plan.bad))


def _with_spans(
    overviews: Sequence[Overview], origins: IntArray, recorded: Signal, junk: Junk
) -> tuple[Overview, ...]:
    def within_s(spans: IntArray, start: int, stop: int) -> FloatArray:
        is_own = (spans[:, 0] >= start) & (spans[:, 0] < stop)
        return (spans[is_own] - start) / recorded.layout.sfreq

    return tuple(
        replace(one, used_s=within_s(recorded.spans, *ends), junk_s=within_s(junk.spans, *ends))
        for one, *ends in zip(overviews, origins, origins[1:], strict=False)
    )
