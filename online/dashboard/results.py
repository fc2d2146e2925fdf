"""The pages of result panels, and the choice of channel and band."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QButtonGroup,
    QComboBox,
    QHBoxLayout,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from online.analysis import Analysis
from online.dashboard import style
from online.dashboard.band_panels import BandCourse, BandLevels, BandScatter, RunningSlope
from online.dashboard.erp_panels import Averages, Difference, Scalp, TrialImage
from online.dashboard.plot import Panel, View
from p3core.channels import MIDLINE


class Results(QWidget):
    def __init__(self, beside_tabs: QWidget) -> None:
        super().__init__()
        self.pages: dict[str, list[Panel]] = {
            "P3": [Averages(), Difference(), Scalp(), TrialImage()],
            "Fz Cz Pz": [Averages(site) for site in MIDLINE],
            "Prestimulus": [BandCourse(), BandLevels(), BandScatter(), RunningSlope()],
        }
        self.tabs = {name: style.button(name) for name in self.pages}
        self.channel, self.band = QComboBox(), QComboBox()
        self._stack = QStackedWidget()
        self._analysis: Analysis | None = None
        self._n_analyses = self._turn = 0
        bar, group = QHBoxLayout(), QButtonGroup(self)
        for index, (name, tab) in enumerate(self.tabs.items()):
            tab.setCheckable(True)
            tab.clicked.connect(partial(self._show_page, index))
            group.addButton(tab)
            bar.addWidget(tab)
            self._stack.addWidget(_row_of(self.pages[name]))
        for choice, tip in ((self.channel, "Channel of the averages"), (self.band, "Band")):
            choice.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            choice.setSizeAdjustPolicy(
                QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            )
            choice.setMinimumContentsLength(6)
            choice.setMaxVisibleItems(16)
            choice.setToolTip(tip)
            bar.addWidget(choice)
        bar.addSpacing(12)
        bar.addWidget(beside_tabs, 1)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self._stack, 1)
        column.addLayout(bar)
        self.tabs["P3"].click()

    def redraw_one(self, analysis: Analysis) -> bool:
        """Redraw one visible panel that is out of date, and say whether there was one."""
        if analysis is not self._analysis:
            self._offer_choices(analysis)
        view = View(analysis, self.channel.currentIndex(), self.band.currentText())
        counts = [(one.n_presented, one.n_accepted) for one in analysis.engine.averages.values()]
        version = (self._n_analyses, view.channel, view.band, counts)
        panels = list(self.pages.values())[self._stack.currentIndex()]
        # In turn, so that a fast stream of trials starves none of them.
        for _ in panels:
            self._turn = (self._turn + 1) % len(panels)
            if (panel := panels[self._turn]).drawn != version:
                panel.drawn = version
                panel.redraw(view)
                return True
        return False

    def _show_page(self, index: int) -> None:
        self._stack.setCurrentIndex(index)
        self.channel.setVisible(index == 0)
        self.band.setVisible(index == 2)

    def _offer_choices(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._n_analyses += 1
        engine = analysis.engine
        p3_channel = engine.plan.p3_channel
        first = engine.layout.indices("eeg")[0] if p3_channel is None else p3_channel
        _offer(self.channel, engine.layout.names, engine.layout.names[first])
        _offer(self.band, list(engine.settings.bands_hz), "alpha")


def _offer(choice: QComboBox, names: list[str], default: str) -> None:
    """Fill a list, and keep the operator's choice if it is still there."""
    chosen = next((name for name in (choice.currentText(), default) if name in names), None)
    choice.clear()
    choice.addItems(names)
    if chosen is not None:
        choice.setCurrentIndex(names.index(chosen))


def _row_of(panels: list[Panel]) -> QWidget:
    page = QWidget()
    row = QHBoxLayout(page)
    row.setContentsMargins(0, 0, 0, 0)
    for panel in panels:
        row.addWidget(panel, 2 if isinstance(panel, Scalp) else 3)
    return page
