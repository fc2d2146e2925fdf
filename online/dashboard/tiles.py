"""The big figures, and the channels' card."""

import html
from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from online import readout, task_figures
from online.analysis import Analysis
from online.dashboard import style
from online.dashboard.head import QUALITY_COLOURS, QualityMap
from online.quality import Quality
from online.readout import Figure
from p3core.errors import listing

_ANSWERS = ("Enough?", "Is there a P3?", "Which one?")


class Tile(style.Card):
    def __init__(self, caption: str) -> None:
        self.value = style.Line(readout.NOTHING, "figure", style.MUTED)
        self.details = [style.Line(colour=style.MUTED) for _ in range(2)]
        super().__init__(style.Line(caption, "caption", style.MUTED), self.value, *self.details)
        self.column.setSpacing(0)

    def show_figure(self, figure: Figure) -> None:
        self.value.show_text(figure.value, style.TONES[figure.tone])
        self.details[0].show_text("".join(figure.details[:1]))
        self.details[1].show_text(", ".join(figure.details[1:]))
        self.setToolTip("".join(f"<div>{html.escape(line)}</div>" for line in figure.details))


class KeyFigures(QWidget):
    """Only the tiles that apply to the task are shown."""

    def __init__(self) -> None:
        super().__init__()
        self.tiles = {caption: Tile(caption) for caption in task_figures.CAPTIONS}
        self._is_live = True
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for caption, tile in self.tiles.items():
            row.addWidget(tile, 1)
            tile.setVisible(caption in task_figures.USUAL_CAPTIONS)

    def set_live(self, is_live: bool) -> None:
        self._is_live = is_live

    def show_trials(self, analysis: Analysis) -> None:
        wanted = task_figures.captions_for(analysis)
        for caption, tile in self.tiles.items():
            tile.setVisible(caption in wanted)
        self._show(analysis, *(c for c in wanted if c not in (*_ANSWERS, "Single trials")))

    def show_answers(self, analysis: Analysis) -> None:
        self._show(analysis, *_ANSWERS)

    def show_classifier(self, analysis: Analysis) -> None:
        self._show(analysis, "Single trials")

    def _show(self, analysis: Analysis, *captions: str) -> None:
        shown = [caption for caption in captions if not self.tiles[caption].isHidden()]
        for caption, figure in task_figures.figures(analysis, shown, self._is_live).items():
            self.tiles[caption].show_figure(figure)


class ChannelsCard(style.Card):
    def __init__(self) -> None:
        super().__init__()
        self.map = QualityMap()
        self.verdict = style.Line(readout.NOTHING, "figure", style.MUTED)
        self.faults = {quality: style.Line() for quality in QUALITY_COLOURS if quality != "good"}
        self.marked = style.Line()
        words = QVBoxLayout()
        words.addWidget(style.Line("Channels", "caption", style.MUTED))
        for line in (self.verdict, *self.faults.values(), self.marked):
            words.addWidget(line)
        hint = style.Line("Click one to mark it bad", colour=style.MUTED)
        hint.setAlignment(Qt.AlignmentFlag.AlignBottom)
        words.addStretch()
        words.addWidget(hint)
        row = QHBoxLayout()
        row.addWidget(self.map, 5)
        row.addSpacing(8)
        row.addLayout(words, 3)
        self.column.addLayout(row)

    def show_quality(
        self, analysis: Analysis, qualities: Sequence[Quality], figure: readout.Figure
    ) -> None:
        layout, bad = analysis.engine.layout, analysis.engine.plan.bad
        self.map.show_quality(layout, qualities, bad)
        self.verdict.show_text(figure.value, style.TONES[figure.tone])
        faults = readout.open_faults(analysis, qualities) if qualities else {}
        for quality, line in self.faults.items():
            names = faults.get(quality)
            text = f"● {quality}: {listing(names, most=3)}" if names else f"○ {quality}"
            line.show_text(text, QUALITY_COLOURS[quality] if names else style.FAINT)
        marked = listing((layout.names[at] for at in bad), most=3)
        self.marked.show_text(f"× marked bad: {marked}" if bad else "")
