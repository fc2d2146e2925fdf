"""One stored recording through the same engine as a live one."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.read_options import ReadOptions
from online.analysis import Analysis
from online.answers.eog import EogFit
from p3core import protocol
from p3core.announcement import Announcement, RecordingHeader, announcement_in
from p3core.channels import Layout
from p3core.errors import P3labError
from p3core.feed import BETWEEN_PARTS_S, BadStretch, FeedItem, Gap, StreamHealth, end_of_part_s
from p3core.limits import MAX_RECORDING_BYTES
from p3core.run_parts import part_number, parts_of, run_of
from p3core.settings import AnalysisSettings
from p3core.settings_merge import overlay, settings_in_force
from p3core.trials.doubts import pressless_warning
from p3core.trials.logs import JoinedLog, table_with_log
from p3core.trials.markers import Marker
from p3core.trials.rules import TrialRules
from p3core.trials.table import TrialTable
from p3core.units import UV_PER_VOLT
from p3lab.reader_warnings import collected_warnings

_VALUES_PER_READ = 2_000_000
_BYTES_PER_VALUE = 4


@dataclass(frozen=True)
class StoredRecording:
    layout: Layout
    health: StreamHealth
    markers: list[Marker]
    signal: Callable[[], Iterator[FeedItem]]
    """Reads the samples and gaps from the start, a piece at a time."""
    warnings: list[str]
    announcement: Announcement | None
    header: RecordingHeader = field(default_factory=RecordingHeader)
    bad_stretches: list[BadStretch] = field(default_factory=list)
    run: str = "1"
    """As the file's name or its session says."""
    path: Path = Path()

    @cached_property
    def end_s(self) -> float:
        """A time after all samples and markers, at which a further part can start."""
        return end_of_part_s(self.health, self.markers)

    def following(self, marker: Marker) -> Marker:
        """Return a further part's marker as it stands once that part is joined to this."""
        return marker.moved(self.end_s, self.health.n_samples)


def open_recording(
    path: Path, options: ReadOptions, *, joins_parts: bool = False, before_part: int | None = None
) -> StoredRecording:
    """With `joins_parts`, the parts that `--resume` added follow; `before_part` leaves some out."""
    paths = parts_of(path) if joins_parts or before_part else [path]
    paths = [one for one in paths if part_number(one.parent) < (before_part or math.inf)] or [path]
    if len(paths) > 1:
        return _joined(paths, options)
    if path.suffix.casefold() in (".xdf", ".xdfz") and path.is_file():
        _check_size(path, path.stat().st_size)
        return _open_xdf(path, options)
    return _open_other(path, options)


def analyze_recording(
    recording: StoredRecording, settings: AnalysisSettings, log: JoinedLog | None = None
) -> Analysis:
    """`log` is that of the settings, if the caller has joined it already."""
    warnings, rules = (
        list(recording.warnings),
        rules_for(settings, recording.announcement, recording.run),
    )
    sfreq = recording.layout.sfreq
    if settings.log and not log:
        # A log that is missing or does not fit must not cost a recording its report.
        try:
            _, log = table_with_log(
                rules, sfreq, recording.markers, settings.log, settings.log_columns
            )
        except P3labError as error:
            warnings.append(f"The log is not used. {error}")
    if log and log.is_doubtful:
        warnings.append(log.report)
    markers = log.markers if log else recording.markers
    if settings.correct_only and (warning := pressless_warning(TrialTable(rules, sfreq, markers))):
        settings = settings.model_copy(update={"correct_only": False})
        warnings.append(warning)
    if settings.stimulus_delay_ms and any(marker.is_sensed for marker in recording.markers):
        warnings.append(
            f"The stimulus delay of {settings.stimulus_delay_ms:g} ms is not applied where the "
            "onset channel gives the true onset."
        )
    if settings.eog_fit_s and not settings.eog_weights:
        settings = with_fitted_eog(settings, recording.layout, recording.signal(), warnings)
    analysis = Analysis(recording.layout, settings, recording.health, rules)
    analysis.announcement, analysis.input_warnings = recording.announcement, warnings
    analysis.log_report = log.report if log else ""
    analysis.engine.bad_stretches = recording.bad_stretches
    # With the markers first, none is late, however the file is ordered.
    analysis.add_markers(markers)
    for item in recording.signal():
        analysis.add(item)
    analysis.finish()
    if template := settings.template:
        onsets_s = [trial.onset_s for trial in analysis.engine.trials()]
        warnings.extend(filter(None, [template.training_warning(_names(recording), onsets_s)]))
    return analysis


def settings_for(recording: StoredRecording, given: Mapping[str, Any]) -> AnalysisSettings:
    given = overlay(recording.header.analysis, given)
    return settings_in_force(recording.announcement, given, recording.markers)


def rules_for(
    settings: AnalysisSettings, announcement: Announcement | None, run: str
) -> TrialRules:
    return settings.trial_rules(announcement.analysis if announcement else None, run)


def given_log(given: Mapping[str, Any], settings: AnalysisSettings) -> str | None:
    """Return the log that the user has named on the command line."""
    if "log_columns" in given and not settings.log:
        raise P3labError("--log-columns names the columns of a log. Give that with --log.")
    return settings.log if "log" in given else None


def with_fitted_eog(
    settings: AnalysisSettings, layout: Layout, items: Iterable[FeedItem], warnings: list[str]
) -> AnalysisSettings:
    """Add EOG weights from the first `eog_fit_s` seconds, or else a warning that says why not."""
    try:
        weights = _eog_weights(layout, items, settings.eog_fit_s)
    except P3labError as error:
        warnings.append(f"The EOG is not corrected. {error}")
        return settings
    return settings.model_copy(update={"eog_weights": weights})


def eog_weights_from(path: Path) -> dict[str, dict[str, float]]:
    recording = open_recording(path, ReadOptions())
    duration_s = recording.health.n_samples / recording.layout.sfreq
    return _eog_weights(recording.layout, recording.signal(), duration_s)


def _names(recording: StoredRecording) -> list[str]:
    """Return what a study may have called this participant."""
    path, announcement = recording.path, recording.announcement
    return [
        str(recording.header.about.get("subject", "")),
        announcement.subject if announcement else "",
        path.stem,
        re.sub(r"[-_.](raw|eeg)$", "", path.stem),
        *re.findall(r"sub-[^\W_]+", str(path.absolute()))[-1:],
    ]


def _eog_weights(
    layout: Layout, items: Iterable[FeedItem], duration_s: float
) -> dict[str, dict[str, float]]:
    fit, n_wanted = EogFit(layout), round(duration_s * layout.sfreq)
    for item in items:
        if isinstance(item, Gap):
            fit.add_gap()
        elif not isinstance(item, Marker):
            fit.add(item[:, :n_wanted])
            if (n_wanted := n_wanted - item.shape[1]) <= 0:
                break
    return fit.weights()


def _check_size(path: Path, n_bytes: int) -> None:
    if n_bytes > MAX_RECORDING_BYTES:
        raise P3labError(
            f"{path} holds {n_bytes / 1e9:.0f} GB of samples; p3lab analyses up to "
            f"{MAX_RECORDING_BYTES / 1e9:.0f} GB. Check that it is the right file, or split it."
        )


def _joined(paths: list[Path], options: ReadOptions) -> StoredRecording:
    """Join a resumed run's parts, less those that a crash left without samples."""
    parts: list[StoredRecording] = []
    errors: dict[int, P3labError] = {}
    for path in paths:
        try:
            part = open_recording(path, options)
        except P3labError as error:
            errors[part_number(path.parent)] = error
            continue
        if parts and (part.layout.sfreq, part.layout.names) != (
            parts[0].layout.sfreq,
            parts[0].layout.names,
        ):
            raise P3labError(
                f"{path} has another rate or other channels than the run's earlier parts, so they "
                "cannot be joined. Analyse that part's file alone, and a copy of the first one."
            )
        run_ids = {one.announcement.run_id for one in (*parts, part) if one.announcement}
        if len(run_ids) > 1:
            raise P3labError(f"{path} belongs to another run. Move its folder elsewhere.")
        parts.append(part)
    if not parts:
        raise next(iter(errors.values()))
    whole = reduce(_appended, parts)
    notes = [f"Part {number} is left out. {error}" for number, error in errors.items()]
    if len(parts) > 1:
        notes.append(
            f"The run was resumed, and its {len(parts)} parts are joined. Onsets count "
            f"{BETWEEN_PARTS_S} s between parts, however long the break was."
        )
    return replace(whole, warnings=list(dict.fromkeys([*notes, *whole.warnings])))


def _appended(first: StoredRecording, second: StoredRecording) -> StoredRecording:
    def signal() -> Iterator[FeedItem]:
        yield from first.signal()
        yield Gap()
        yield from second.signal()

    one, two = first.health, second.health
    doubts: dict[str, Any] = {
        name: max(filter(None, (getattr(one, name), getattr(two, name))), default=None)
        for name in ("jitter_ms", "refined_median_ms", "refined_most_ms")
    }
    health = replace(
        one,
        n_samples=one.n_samples + two.n_samples,
        n_gaps=one.n_gaps + two.n_gaps,
        lost_s=one.lost_s + two.lost_s,
        **doubts,
    )
    announcement = second.announcement or first.announcement
    earlier_warnings = first.announcement.warnings if first.announcement else ()
    return replace(
        first,
        health=health,
        markers=[*first.markers, *map(first.following, second.markers)],
        signal=signal,
        warnings=[*first.warnings, *earlier_warnings, *second.warnings],
        announcement=announcement,
        bad_stretches=[
            *first.bad_stretches,
            *(
                replace(bad, first=bad.first + one.n_samples, last=bad.last + one.n_samples)
                for bad in second.bad_stretches
            ),
        ],
    )


def _open_xdf(path: Path, options: ReadOptions) -> StoredRecording:
    from acquisition.files.xdf.recording import open_xdf

    xdf = open_xdf(path, options)
    return StoredRecording(
        *(xdf.layout, xdf.health, xdf.markers, xdf.signal, xdf.warnings),
        announcement=xdf.contents.announcement,
        header=xdf.contents.header or RecordingHeader(),
        bad_stretches=xdf.bad_stretches,
        run=run_of(path),
        path=path,
    )


def _open_other(path: Path, options: ReadOptions) -> StoredRecording:
    from acquisition.files.events import bad_stretches, raw_breaks, raw_markers, recording_start
    from acquisition.files.reading import read_continuous
    from acquisition.files.reference import raw_layout

    with collected_warnings() as warnings:
        raw = read_continuous(path, options)
        layout = raw_layout(raw)
    _check_size(path, _BYTES_PER_VALUE * len(layout.channels) * int(raw.n_times))
    breaks = raw_breaks(raw)

    def signal() -> Iterator[FeedItem]:
        step = _VALUES_PER_READ // len(layout.channels)
        for first, end in zip([0, *breaks], [*breaks, raw.n_times], strict=True):
            if first:
                yield Gap()
            for start in range(first, end, step):
                stop = min(start + step, end)
                yield np.asarray(raw.get_data(None, start, stop, verbose="error")) * UV_PER_VOLT

    health = StreamHealth(path.name, layout.sfreq, n_samples=int(raw.n_times), n_gaps=len(breaks))
    health.start = recording_start(raw.info)
    markers = raw_markers(raw)
    markers += [Marker(protocol.CHANNEL_BAD + name, 0, None) for name in raw.info["bads"]]
    announcement = announcement_in(raw.info["description"])
    return StoredRecording(
        layout,
        health,
        markers,
        signal,
        warnings,
        announcement,
        bad_stretches=bad_stretches(raw),
        run=run_of(path),
        path=path,
    )
