"""The big figures, and the channels' card."""

import html
from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from online import readout
from online.analysis import Analysis
from online.dashboard import style
from online.dashboard.head import QUALITY_COLOURS, QualityMap
from online.quality import Quality
from online.readout import Figure
from p3core.errors import listing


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
    def __init__(self) -> None:
        super().__init__()
        captions = (
            "Accepted",
            "Rejected",
            "P3",
            "Enough?",
            "Is there a P3?",
            "Single trials",
            "Hits",
        )
        self.tiles = {caption: Tile(caption) for caption in captions}
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for tile in self.tiles.values():
            row.addWidget(tile, 1)

    def show_trials(self, analysis: Analysis) -> None:
        trials = analysis.engine.trials()
        self.tiles["Accepted"].show_figure(readout.accepted(analysis, trials))
        self.tiles["Rejected"].show_figure(readout.rejected(trials))
        self.tiles["P3"].show_figure(readout.p3(analysis))
        self.tiles["Hits"].show_figure(readout.responses(trials))

    def show_answers(self, analysis: Analysis) -> None:
        self.tiles["Enough?"].show_figure(readout.enough(analysis))
        self.tiles["Is there a P3?"].show_figure(readout.evidence(analysis))

    def show_classifier(self, analysis: Analysis) -> None:
        figure = readout.single_trials(analysis.answers.classification())
        self.tiles["Single trials"].show_figure(figure)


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

    def show_quality(self, analysis: Analysis, qualities: Sequence[Quality]) -> None:
        layout, bad = analysis.engine.layout, analysis.engine.plan.bad
        self.map.show_quality(layout, qualities, bad)
        figure = readout.channel_faults(analysis, qualities)
        self.verdict.show_text(figure.value, style.TONES[figure.tone])
        faults = readout.open_faults(analysis, qualities)
        for quality, line in self.faults.items():
            names = faults.get(quality)
            text = f"● {quality}: {listing(names, most=3)}" if names else f"○ {quality}"
            line.show_text(text, QUALITY_COLOURS[quality] if names else style.FAINT)
        marked = listing((layout.names[at] for at in bad), most=3)
        self.marked.show_text(f"× marked bad: {marked}" if bad else "")
