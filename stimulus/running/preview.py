"""One page that shows a design before anyone sits down: counts, timeline, pictures and sounds."""

import base64
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from markupsafe import Markup
from matplotlib.figure import Figure

from p3core.errors import listing
from p3core.text import report_page as page
from p3core.text.text_files import prepare_folder, safe_name
from stimulus.design.items import Item
from stimulus.design.schedule import Schedule
from stimulus.design.trials import Trial
from stimulus.design.waveforms import sound_facts, waveform_of
from stimulus.devices.thumbnails import Thumbnails

_USUAL_WIDTH_CM, _USUAL_DISTANCE_CM = 53.0, 70.0
_SFREQ = 48_000
_MOST_PICTURES, _MOST_SOUNDS = 60, 12  # Of one condition's part; all are checked.
_MOST_CONDITIONS, _MOST_BLOCKS, _MOST_ROWS = 30, 20, 2000
_N_CLOSE_UP = 5
_TILE = Markup(
    '<figure style="display:inline-block;vertical-align:top;margin:4px 10px 4px 0;width:{}px;'
    'overflow-wrap:anywhere">{}<figcaption>{}</figcaption></figure>'
)


def write_preview(
    schedule: Schedule, folder: Path, width_cm: float | None, distance_cm: float | None
) -> Path:
    paradigm = schedule.paradigm
    stem = f"{safe_name(paradigm.name)}-preview"
    names = (f"{stem}.html" if n == 1 else f"{stem}-{n}.html" for n in range(1, 10**6))
    path = next(folder / name for name in names if not (folder / name).exists())
    sections = [
        page.Section("Summary", list(_summary(schedule))),
        page.Section("Timeline", list(_timeline(schedule))),
        page.Section("Stimuli", list(_stimuli(schedule, width_cm, distance_cm))),
        page.Section("Blocks", list(_blocks(schedule))),
    ]
    who = f", participant {schedule.subject}" if schedule.subject else ""
    prepare_folder(folder, ())
    subtitle = f"Preview for seed {schedule.seed}{who}"
    page.write_page(path, paradigm.name, subtitle, [one for one in sections if one.parts])
    return path


def _minutes(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"


def _block_s(schedule: Schedule, block: int) -> float:
    return schedule.paradigm.lead_in_s + sum(trial.soa_s for trial in schedule.block(block))


def _summary(schedule: Schedule) -> Iterator[Markup]:
    paradigm, n_blocks = schedule.paradigm, schedule.n_blocks
    trials = [trial for trial in schedule.trials if not trial.rest]
    total_s = sum(_block_s(schedule, block + 1) for block in range(n_blocks))
    total_s += paradigm.rest_s * (n_blocks - 1)
    waits = ", and the gate's waits" if paradigm.gate else ""
    for text in (*paradigm.warnings, *paradigm.trigger_warnings):
        yield page.paragraph_html(text, is_warning=True)
    yield page.paragraph_html(
        f"Blocks: {n_blocks}. Trials: {len(trials)}, and {len(schedule.practice())} for practice. "
        f"Duration: {_minutes(total_s)} with breaks, plus instructions and practice{waits}."
    )
    longest: Counter[str] = Counter()
    by_condition: dict[str, list[Trial]] = {}
    for (_, name), same in groupby(trials, lambda trial: (trial.block, trial.condition)):
        by_condition.setdefault(name, []).extend(run := list(same))
        longest[name] = max(longest[name], len(run))
    rows = [
        (
            *(name, len(own), f"{len(own) / len(trials):.0%}", longest[name]),
            len({trial.stimulus.content for trial in own}),
            _span_ms([trial.duration_s for trial in own]),
            _span_ms([trial.soa_s for trial in own]),
            listing(sorted(set(map(_response, own)))),
        )
        for name in paradigm.counts
        if (own := by_condition.get(name))
    ]
    headings = ("Condition", "Trials", "Share", "Most in a row", "Different stimuli")
    if rows:
        yield page.table_html((*headings, "Duration (ms)", "Trial (ms)", "Response"), rows)


def _span_ms(times_s: Sequence[float]) -> str:
    return "–".join(dict.fromkeys(f"{1000 * pick(times_s):.0f}" for pick in (min, max)))


def _response(trial: Trial) -> str:
    by_task = {"press": trial.correct_key or "any key", "count": "count silently"}
    return by_task.get(trial.task, "none")


def _timeline(schedule: Schedule) -> Iterator[Markup]:
    blocks = [schedule.block(n + 1) for n in range(min(schedule.n_blocks, _MOST_BLOCKS))]
    by_count = Counter(trial.condition for block in blocks for trial in block).most_common()
    # The most frequent is grey, so that the rare ones stand out.
    palette = [page.COLOURS[-1], *page.COLOURS[:-1]]
    colours = {name: palette[at % len(palette)] for at, (name, _) in enumerate(by_count)}
    figure = Figure(figsize=(9.6, 0.9 + 0.38 * len(blocks)), layout="constrained")
    axes = figure.subplots()
    for place, name in enumerate(list(colours)[:_MOST_CONDITIONS]):
        own = [trial for block in blocks for trial in block if trial.condition == name]
        rows, onsets_s = np.array([(trial.block, trial.onset_s) for trial in own]).T
        style: dict[str, Any] = {"color": colours[name], "label": page.plot_text(name or "(blank)")}
        if own[0].rest:
            axes.barh(rows, [trial.duration_s for trial in own], 0.6, onsets_s, **style)
        else:
            half = 0.36 if place else 0.2
            axes.vlines(onsets_s, rows - half, rows + half, linewidth=1.2, **style)
    axes.set(xlabel="Seconds from the block's start", ylabel="Block", xlim=(0, None))
    axes.set(yticks=range(1, len(blocks) + 1), ylim=(len(blocks) + 0.6, 0.4))
    axes.spines[["top", "right"]].set_visible(False)
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles[:7], labels[:7], loc="outside upper left", ncols=7, frameon=False)
    which = f" of the first {len(blocks)} blocks" if len(blocks) < schedule.n_blocks else ""
    yield page.figure_html(figure, f"Every trial{which}.")
    with_parts = next((block for block in blocks if block[0].parts), None)
    if with_parts:
        yield page.figure_html(_close_up(with_parts[:_N_CLOSE_UP], colours), "The first trials.")


def _close_up(trials: Sequence[Trial], colours: dict[str, str]) -> Figure:
    names = list(dict.fromkeys(part.name for trial in trials for part in trial.parts))
    figure = Figure(figsize=(9.6, 0.7 + 0.55 * len(names)), layout="constrained")
    axes = figure.subplots()
    for trial in (trial for trial in trials if not trial.is_blank):
        for part in trial.parts:
            row, onset_s = (
                names.index(part.name),
                trial.onset_s + part.offset_s - trial.own.offset_s,
            )
            axes.barh(row, part.item.duration_s, 0.35, onset_s, color=colours[trial.condition])
            label = page.plot_text(Path(part.item.label).name[-20:] or part.item.label)
            axes.text(onset_s, row - 0.22, label, fontsize=9, va="bottom")
    axes.set_yticks(range(len(names)), [page.plot_text(name or "stimulus") for name in names])
    axes.set(xlabel="Seconds from the block's start", xlim=(0, None), ylim=(len(names) - 0.6, -0.7))
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _stimuli(
    schedule: Schedule, width_cm: float | None, distance_cm: float | None
) -> Iterator[Markup]:
    paradigm = schedule.paradigm
    groups: dict[str, Counter[Item]] = {name: Counter() for name in paradigm.counts}
    for trial in schedule.trials:
        for part in trial.parts:
            groups.setdefault(part.name or trial.condition, Counter())[part.item] += 1
        if trial.rest and trial.rest.end_tone:
            groups.setdefault("The end of a rest", Counter())[trial.rest.end_tone] += 1
    firsts = {}
    for name, uses in [group for group in groups.items() if group[1]][:_MOST_CONDITIONS]:
        items = sorted(uses, key=lambda item: (item.label, item.size_cm or item.size_deg or 0))
        firsts[name] = items[: _MOST_SOUNDS if items[0].is_sound else _MOST_PICTURES]
    pictures: dict[Item, bytes] = {}
    if paradigm.needs_screen:
        width_cm, distance_cm = width_cm or _USUAL_WIDTH_CM, distance_cm or _USUAL_DISTANCE_CM
        thumbnails = Thumbnails(paradigm, width_cm, distance_cm)
        pictures = thumbnails.of(
            [item for item in schedule.stimuli() if not item.is_sound],
            [item for shown in firsts.values() for item in shown],
        )
        yield page.paragraph_html(
            f"Pictures are drawn as for a screen {width_cm:g} cm wide at {distance_cm:g} cm. Each "
            f"shows its middle {thumbnails.shown_cm:.0f} cm."
        )
    for name, shown in firsts.items():
        uses = groups[name]
        more = f" (the first {len(shown)} of {len(uses)})" if len(shown) < len(uses) else ""
        yield Markup("<h3>{}</h3>").format(name + more)
        for item in shown:
            if item.is_sound:
                yield _sound_tile(item, uses[item], paradigm.folder)
            else:
                yield _picture_tile(item, uses[item], pictures[item])


def _picture_tile(item: Item, n_uses: int, jpeg: bytes) -> Markup:
    size = f"{item.size_deg:g}°" if item.size_deg else f"{item.size_cm:g} cm"
    image = Markup('<img alt="{}" src="data:image/jpeg;base64,{}">')
    content = image.format(item.label, base64.b64encode(jpeg).decode())
    return _TILE.format(120, content, f"{item.label}, {size}: {n_uses}×")


def _sound_tile(item: Item, n_uses: int, folder: Path) -> Markup:
    file = io.BytesIO()
    soundfile.write(file, waveform_of(item, folder, _SFREQ), _SFREQ, format="FLAC")
    audio = Markup('<audio controls style="width:100%" src="data:audio/flac;base64,{}"></audio>')
    silence_ms = sound_facts(item.sound, folder).silence_ms if item.sound else 0
    silence = f", the first {silence_ms:.0f} silent" if silence_ms >= 1 else ""
    caption = f"{item.label}, {item.duration_ms:.0f} ms{silence}: {n_uses}×"
    return _TILE.format(250, audio.format(base64.b64encode(file.getvalue()).decode()), caption)


def _blocks(schedule: Schedule) -> Iterator[Markup]:
    rows = []
    for block in range(1, schedule.n_blocks + 1):
        trials = schedule.block(block)
        counts = Counter(trial.condition or "blanks" for trial in trials).most_common()
        held = listing((f"{n} {name}" for name, n in counts), most=8)
        content = f"rest: {trials[0].condition}" if trials[0].rest else held
        duration = _minutes(_block_s(schedule, block)).replace(" ", "\N{NO-BREAK SPACE}")
        rows.append((block, content, duration, schedule.instructions(block)))
    yield page.table_html(("Block", "Holds", "Lasts", "Instructions"), rows)
    header, *lines = (line.rstrip("\n").split("\t") for line in schedule.tsv_lines())
    title = "Every trial" if len(lines) <= _MOST_ROWS else f"The first {_MOST_ROWS} trials"
    yield page.table_html(header, lines[:_MOST_ROWS], folded_as=title)
