"""What a recipe hands back: tables, figures, files, and its part of the report."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from pandas import DataFrame

from offline.cohort.flags import MARK, Flag, flagged_rows
from offline.cohort.wording import heading
from offline.statistics.findings import Finding
from offline.statistics.presence import Component, Presence
from offline.statistics.scores import CONDITION, Scores, split_scores
from p3core.text.fonts import legible, texts_of
from p3core.text.report_page import (
    Section,
    figure_html,
    folded_html,
    image_html,
    paragraph_html,
    plot_text,
    table_html,
)
from p3core.text.tsv import write_tsv

logger = logging.getLogger(__name__)

_OPEN_ROWS = 24
_SHOWN_ROWS = 400
_MOST_SVG_BYTES = 1_000_000
_BITMAP_DPI = 200
_MARGIN_IN = 0.1

_Part = Markup | Callable[[], Markup]
"""Tables are laid out last, so that they show the flags that were raised after them."""


class Output:
    """Files go to the recipe's own folder. A name holds no user's text, except by `safe_name`."""

    def __init__(self, root: Path, subfolder: str = "", flags: list[Flag] | None = None) -> None:
        self._root = root
        self._subfolder = subfolder
        self._sections: list[tuple[str, list[_Part]]] = []
        self._parts: list[_Part] = []
        self._written: dict[Path, tuple[DataFrame, int]] = {}
        self.flags = [] if flags is None else flags
        """Those of the whole study."""
        self.sentences: list[str] = []
        self.findings: list[str] = []
        self.warnings: list[str] = []
        self.scores: list[Scores] = []
        self.tests: list[Finding] = []
        """Tests that no table of scores can express. They join the exploratory family."""
        self.components: list[Component] = []

    @property
    def sections(self) -> list[Section]:
        doubts = [paragraph_html(f"{MARK} {each}", is_warning=True) for each in self.doubts]
        sections = self._sections or [(self._subfolder, self._parts)] * bool(self._parts)
        return [Section(title, [*doubts, *_laid_out(parts)]) for title, parts in sections]

    @property
    def doubts(self) -> list[str]:
        """Why all of this output is flagged, if it is."""
        return [each.reason for each in self._flags() if not (each.participant_id or each.where)]

    def section(self, title: str) -> None:
        """Start a section of the report; what follows goes into it."""
        self._parts = [] if self._sections else self._parts
        self._sections.append((title, self._parts))

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        """What is added within this block stays hidden until `title` is clicked."""
        inner: list[_Part] = []
        self._add(lambda: folded_html(title, _laid_out(inner)) if inner else Markup())
        outer, self._parts = self._parts, inner
        try:
            yield
        finally:
            self._parts = outer if self._parts is inner else self._parts

    def text(self, text: str) -> None:
        self._add(paragraph_html(text))

    def html(self, part: Markup) -> None:
        self._add(part)

    def test_scores(
        self,
        table: DataFrame,
        scores: Mapping[str, str],
        *,
        by: Sequence[str] = (),
        within: str = CONDITION,
    ) -> None:
        """Have scores tested for conditions, sessions, groups and covariates.

        The study makes the tests, corrections, tables and sentences. `table` has `participant_id`
        and a column for each score, whose name ends in its unit. `scores` says what sentences call
        each, such as {"peak_uv": "The {component} peak"}. The columns `by` tell measures apart,
        which are tested one by one. The levels of the column `within` are compared within people.
        """
        self.scores += split_scores(table, scores, by, within)

    def component(
        self,
        name: str,
        presence: Presence,
        *,
        amplitude_uv: float = math.nan,
        latency_ms: float = math.nan,
    ) -> None:
        """Say whether the 'P3', 'P3a' or 'P3b' that was sought in the cohort stands out.

        `presence` comes from `offline.statistics.presence.seek_positivity`. The amplitude is the
        cohort's mean at the component's peak, on the scalp. It all goes to components.tsv, to the
        first page and to this one.
        """
        self.components.append(found := Component(name, presence, amplitude_uv, latency_ms))
        self._add(Markup('<p class="finding">{}</p>').format(found.sentence))

    def doubt_about(self, cells: Mapping[str, object]) -> str:
        """Return why the result with these cells is flagged, if it is."""
        own = (flag for flag in self._flags() if not flag.participant_id)
        return next((flag.reason for flag in own if flag.where.items() <= cells.items()), "")

    def finding(self, text: str) -> None:
        """State something in your own words, here and on the report's first page.

        The study cannot check or correct such a sentence. For a test, use `test_scores`.
        """
        self.findings.append(text)
        self._add(Markup('<p class="finding">{}</p>').format(text))

    def warn(self, text: str) -> None:
        """Say it in the log, highlighted here, and in the opening under 'Needs attention'."""
        if text in self.warnings:
            return
        logger.warning("%s", text)
        self.warnings.append(text)
        self._add(paragraph_html(text, is_warning=True))

    def flag(self, reason: str, participant_id: str = "", **where: object) -> None:
        """Mark a participant or a result wherever it is shown, and list it in the opening.

        `where` gives the cells by which a result's rows are known, such as `component="P3b"`.
        With neither, all of this recipe's results are flagged. Flags with one reason are listed
        together. Tables are marked whenever the flag is raised, figures only after it.
        """
        if (flag := Flag(self._subfolder, reason, participant_id, where)) not in self.flags:
            self.flags.append(flag)

    def is_flagged(self, participant_id: str) -> bool:
        return participant_id in self._flagged_ids()

    def label(self, participant_id: str) -> str:
        """Return the id, with the mark if the participant is flagged."""
        return f"{participant_id} {MARK}" if self.is_flagged(participant_id) else participant_id

    def methods(self, sentences: str) -> None:
        """Add to the methods paragraph: past tense, with the settings that were used."""
        self.sentences.append(sentences)

    def file(self, name: str) -> Path:
        """Return the path at which to save a file, such as 'sources/sub-01-ave.fif'."""
        path = self._root / self._subfolder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def table(
        self,
        name: str,
        table: DataFrame,
        caption: str = "",
        *,
        headings: Mapping[str, str] | None = None,
    ) -> None:
        """Write NAME.tsv. With a caption, the report shows it too.

        Tidy tables have a row per observation, the columns `participant_id` and `group` where
        they apply, and units in their column names. One with `participant_id`, or with a flagged
        row, gets a last column `flagged`.
        """
        path = self.file(f"{name}.tsv")
        self._write(path, table.copy())
        if caption:
            named = f"{caption} ({path.relative_to(self._root).as_posix()})"
            self.show(table, named, headings=headings)

    def show(
        self, table: DataFrame, caption: str, *, headings: Mapping[str, str] | None = None
    ) -> None:
        """Put a table in the report only. A long one is folded, a very long one cut.

        A column such as `peak_latency_ms` is headed 'Peak latency, ms', unless `headings` has it.
        """
        shown = table.head(_SHOWN_ROWS).copy()
        titles = [(headings or {}).get(name) or heading(name) for name in map(str, table.columns)]
        if len(table) <= _OPEN_ROWS:
            self.text(caption)
            self._add(partial(self._table_html, shown, titles, ""))
        else:
            count = f"first {_SHOWN_ROWS} of " * (len(table) > _SHOWN_ROWS) + f"{len(table)} rows"
            self._add(partial(self._table_html, shown, titles, f"{caption} [{count}]"))

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Show a figure in the report, and save it as figures/NAME.svg.

        A text in it that is a flagged participant's id gets the mark.
        """
        if flagged := set(map(plot_text, self._flagged_ids())):
            _mark(figure, flagged)
        path = self.file(f"figures/{name}.svg")
        # The same results are to give the same bytes.
        with (
            legible(figure),
            matplotlib.rc_context({"svg.hashsalt": "p3lab", "svg.fonttype": "none"}),
        ):
            box_in = _lay_out(figure)
            figure.savefig(path, dpi=_BITMAP_DPI, bbox_inches=box_in, metadata={"Date": None})
        if path.stat().st_size > _MOST_SVG_BYTES:  # Hundreds of curves are smaller as pixels.
            self._add(figure_html(figure, caption))
        else:
            self._add(image_html(path.read_bytes(), "svg+xml", caption, box_in.width))

    def finish(self) -> None:
        """Bring the written tables up to date with the flags that were raised after them."""
        for path, (table, n_flagged) in list(self._written.items()):
            if flagged_rows(table, self._flags()).sum() != n_flagged:
                self._write(path, table)

    def _flags(self) -> list[Flag]:
        return [flag for flag in self.flags if flag.holds_in(self._subfolder)]

    def _flagged_ids(self) -> set[str]:
        return {flag.participant_id for flag in self._flags() if not flag.where} - {""}

    def _write(self, path: Path, table: DataFrame) -> None:
        is_flagged = flagged_rows(table, self._flags())
        self._written[path] = table, int(is_flagged.sum())
        if "participant_id" in table or is_flagged.any():
            table = table.assign(flagged=is_flagged | table.get("flagged", False))
        write_tsv(path, list(map(str, table.columns)), _rows(table))

    def _table_html(self, table: DataFrame, titles: Sequence[str], folded_as: str) -> Markup:
        is_flagged = flagged_rows(table, self._flags()).tolist()
        return table_html(titles, _rows(table), folded_as=folded_as, flagged=is_flagged)

    def _add(self, part: _Part) -> None:
        self._parts.append(part)


def _laid_out(parts: Sequence[_Part]) -> list[Markup]:
    return [part() if callable(part) else part for part in parts]


def _mark(figure: Figure, ids: set[str]) -> None:
    """An id that is a number would be mistaken for a tick's."""
    for text in texts_of(figure):
        if text.get_text() in ids and not text.get_text().isdigit():
            text.set_text(f"{text.get_text()} {MARK}")


def _lay_out(figure: Figure) -> Bbox:
    """Place the axes, and return what is drawn on, in inches. `savefig` would draw it all twice."""
    FigureCanvasAgg(figure)  # It keeps its renderer, and with that the sizes of all texts.
    for axes in figure.axes:
        _spare_measuring(axes)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    with matplotlib.rc_context(
        {"figure.autolayout": False, "figure.constrained_layout.use": False}
    ):
        figure.set_layout_engine(None)
    return figure.get_tightbbox().padded(_MARGIN_IN)


def _spare_measuring(axes: Axes) -> None:
    """Matplotlib works out all ticks again for each spine and label, even an empty one."""
    for spine in axes.spines.values():
        spine.set_in_layout(False)
    for axis in (axes.xaxis, axes.yaxis):
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)
            if not len(axis.get_majorticklocs()):
                axis.set_visible(False)


def _rows(table: DataFrame) -> list[list[object]]:
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()
