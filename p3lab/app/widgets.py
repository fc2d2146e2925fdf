"""The app's look, and the parts that its pages share. Users' text is never taken as markup."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QColor, QDesktopServices, QPalette
from PySide6.QtWidgets import (
    QAbstractItemView,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QLineEdit,
    QPushButton,
    QSizePolicy,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from online.dashboard import style
from p3core.errors import P3labError

COLOURS = {str(tone): colour for tone, colour in style.TONES.items()}
_FIELD = "#243040"


def style_sheet(scale: float) -> str:
    def px(size: float) -> str:
        return f"{round(size * scale)}px"

    return f"""{style.style_sheet(scale)}
    QWidget {{ font-size: {px(14)}; }}
    QPushButton, QLineEdit {{ padding: {px(5)} {px(12)}; }}
    QLineEdit {{ background: {style.BACKGROUND}; }}
    QComboBox {{ min-height: {px(27)}; }}
    QComboBox QLineEdit {{ background: {_FIELD}; border: none; padding: 0 {px(6)}; }}
    #title {{ font-size: {px(26)}; font-weight: bold; }}
    #go {{ font-size: {px(15)}; padding: {px(7)} {px(18)}; }}
    #page {{ font-size: {px(16)}; text-align: left; border: none; background: transparent;
        padding: {px(10)} {px(16)}; }}
    #page:hover, #page:focus {{ background: {_FIELD}; }}
    #page:checked {{ background: {style.BLUE}; font-weight: bold; }}
    QTreeWidget, QPlainTextEdit {{ background: {style.CARD}; border: none; border-radius: 6px; }}
    QPlainTextEdit {{ font-family: Consolas, "DejaVu Sans Mono", Menlo, monospace;
        font-size: {px(12)}; padding: 6px; }}
    QTreeWidget::item {{ padding: {px(5)} {px(14)} {px(5)} {px(4)}; }}
    QTreeWidget::item:selected {{ background: #2c4a66; }}
    QHeaderView::section {{ background: {style.CARD}; color: {style.MUTED}; font-weight: bold;
        border: none; border-bottom: 1px solid {style.LINE}; padding: {px(5)} {px(7)}; }}
    QCheckBox::indicator {{ width: {px(14)}; height: {px(14)}; border: 1px solid {style.MUTED};
        border-radius: 3px; }}
    QCheckBox::indicator:checked {{ background: {style.BLUE}; border-color: {style.BLUE}; }}
    QCheckBox:disabled {{ color: {style.FAINT}; }}
    """


def dark_palette() -> QPalette:
    """For what no style sheet reaches, such as dialogs and scroll bars."""
    palette = QPalette(QColor(_FIELD), QColor(style.BACKGROUND))
    palette.setColor(QPalette.ColorRole.Base, QColor(style.CARD))
    return palette


def open_file(path: Path) -> None:
    if not path.exists():
        raise P3labError(f"There is no {path} yet.")
    if not QDesktopServices.openUrl(QUrl.fromLocalFile(path.absolute())):
        raise P3labError(f"No program opened {path}. Open it in a web browser.")


class Text(QLabel):
    """Wrapped plain text, which takes no room while it is empty."""

    def __init__(self, text: str = "", tone: str = "plain", role: str = "") -> None:
        super().__init__(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.setObjectName(role)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.say(text, tone)

    def say(self, text: str, tone: str = "plain") -> None:
        self.setText(text)
        self.tone = tone
        self.setStyleSheet(f"color: {COLOURS[tone]};")
        if not text or self.parentWidget():  # Without a parent it would show as a window.
            self.setVisible(bool(text))

    @contextmanager
    def showing_errors(self) -> Iterator[None]:
        self.say("")
        try:
            yield
        except P3labError as error:
            self.say(str(error), "bad")
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            self.say(
                f"{place}{error.strerror or error}. Check the path, its rights and space.", "bad"
            )


def button(text: str, action: Callable[[], object], errors: Text, role: str = "") -> QPushButton:
    def act() -> None:
        with errors.showing_errors():
            action()

    made = style.button(text, role)
    made.clicked.connect(act)
    return made


def choice(items: Iterable[str], *, is_editable: bool = False) -> QComboBox:
    made = QComboBox(editable=is_editable)
    made.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    made.setMinimumContentsLength(12)
    made.addItems(list(items))
    return made


class TemplateField(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.path = QLineEdit(placeholderText="Optional: template.json, from a study of this task")
        choose = style.button("Choose…")
        choose.clicked.connect(self._browse)
        self.setLayout(layout := row(self.path, choose, grows=self.path))
        layout.setContentsMargins(0, 0, 0, 0)

    def settings(self) -> dict[str, str]:
        text = self.path.text().strip().strip('"')
        return {"template": str(Path(text).absolute())} if text else {}

    def _browse(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "A template", "", "Templates (*.json)")[0]:
            self.path.setText(str(Path(name)))


def row(*parts: QWidget | str | None, grows: QWidget | None = None) -> QHBoxLayout:
    """None is empty room."""
    layout = QHBoxLayout()
    layout.setSpacing(8)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        else:
            layout.addWidget(label(part) if isinstance(part, str) else part, int(part is grows))
    return layout


def label(text: str) -> QLabel:
    return QLabel(text, textFormat=Qt.TextFormat.PlainText)


def form(fields: Iterable[tuple[str, QWidget | QLayout]]) -> QFormLayout:
    layout = QFormLayout()
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    layout.setLabelAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
    layout.setHorizontalSpacing(14)
    for text, field in fields:
        layout.addRow(label(text), field)
    return layout


def add_all(column: QVBoxLayout, parts: Iterable[QWidget | QLayout]) -> None:
    for part in parts:
        column.addLayout(part) if isinstance(part, QLayout) else column.addWidget(part)


def card(heading: str, *parts: QWidget | QLayout) -> style.Card:
    made = style.Card(*([style.Line(heading, "heading")] if heading else []))
    made.column.setContentsMargins(16, 12, 16, 14)
    made.column.setSpacing(8)
    add_all(made.column, parts)
    return made


class Table(QTreeWidget):
    def __init__(self, *headings: str) -> None:
        super().__init__()
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setHeaderLabels(headings)
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)

    def add_row(
        self,
        cells: Sequence[str],
        payload: object = None,
        tones: dict[int, str] | None = None,
        parent: QTreeWidgetItem | None = None,
    ) -> QTreeWidgetItem:
        item = QTreeWidgetItem(parent or self.invisibleRootItem(), list(cells))
        item.setData(0, Qt.ItemDataRole.UserRole, payload)
        for column, tone in (tones or {}).items():
            item.setForeground(column, QColor(COLOURS[tone]))
        return item

    def rows(self) -> list[QTreeWidgetItem]:
        return list(filter(None, map(self.topLevelItem, range(self.topLevelItemCount()))))

    def payload(self) -> object:
        item = self.currentItem()
        return item.data(0, Qt.ItemDataRole.UserRole) if item else None


class Page(QWidget):
    def __init__(self, title: str, purpose: str) -> None:
        super().__init__()
        self.message = Text()
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.setSpacing(10)
        add_all(self.column, (style.Line(title, "title"), Text(purpose, "idle"), self.message))

    def button(self, text: str, action: Callable[[], object], role: str = "") -> QPushButton:
        return button(text, action, self.message, role)

    def refresh(self) -> None:
        """Called when the page is opened, and when the study's folder changes."""
