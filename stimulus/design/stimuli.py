"""What a paradigm file may say about a stimulus. Several tables can each say a part of it."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WrapSerializer

from p3core.errors import suggest
from p3core.settings import AnyCase, Interval, Settings, TextList
from stimulus.design.keys import Key

_COLOURS = {
    "black": "#000000", "white": "#ffffff", "grey": "#808080", "gray": "#808080",
    "red": "#ff0000", "green": "#00c000", "blue": "#0000ff", "yellow": "#ffff00",
    "orange": "#ffa500", "purple": "#800080",
}  # fmt: skip


def _hex_colour(typed: str) -> str:
    colour = _COLOURS.get(typed, typed)
    if not re.fullmatch(r"#[0-9a-f]{6}", colour):
        raise ValueError(f"'{typed}' is no colour name or '#rrggbb'. {suggest(typed, _COLOURS)}")
    return colour


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_range(value: Any) -> Any:
    if len(limits := _as_list(value)) not in (1, 2):
        raise ValueError("give one value, or the shortest and the longest, such as [900, 1100].")
    return None if value is None else (limits[0], limits[-1])


def _dumped_as_typed(values: tuple[Any, ...], _dump: Any) -> Any:
    return list(values) if len(values) > 1 else next(iter(values), None)


Colour = Annotated[str, AnyCase, AfterValidator(_hex_colour)]
Range = Annotated[Interval | None, BeforeValidator(_as_range)]
Draw = Literal["evenly", "once", "random"]
When = Literal["always", "correct", "error"]

_Listed, _Unlisted = BeforeValidator(_as_list), WrapSerializer(_dumped_as_typed)
_Hz = Annotated[float, Field(ge=20, le=20_000)]
_Cm = Annotated[float, Field(gt=0, le=500)]
_Degrees = Annotated[float, Field(gt=0, lt=120)]


class Stimulus(Settings):
    """A tone, a sound, a shape, a text or an image, or a pool of them."""

    duration_ms: float = Field(0, ge=0)
    """Up to 10 s, with both ramps. A sound file has its own."""
    draw: Annotated[Draw | None, AnyCase] = None
    """How a pool is used. 'evenly' (the default): all items equally often, in each block and in
    all. 'once': none twice. 'random' (the default for `text`): any but the one before."""

    tone_hz: Annotated[tuple[_Hz, ...], _Listed, _Unlisted] = ()
    """A sine in both ears; a list is a pool."""
    sound: Annotated[TextList, _Unlisted] = ()
    """A WAV, FLAC, OGG or MP3 file, or a pool: a folder, a wildcard or a list. Paths start at the
    paradigm file. 'synthetic:' names a packaged stand-in."""
    ramp_ms: float = Field(5, ge=0)
    """A tone's linear rise, and its fall."""
    level_db: float | None = Field(None, ge=-100, le=0)
    """A tone's peak below full scale (default -20), or a file's gain (default 0)."""

    shape: Annotated[Literal["circle", "square", "checkerboard", "ring-cross"] | None, AnyCase] = (
        None
    )
    """A drawn figure. 'ring-cross' is a ring around a diagonal cross."""
    text: TextList = ()
    """One line; a list is a pool."""
    text_file: Annotated[TextList, _Unlisted] = ()
    """A pool of texts, one on each line of a file, of a folder's files or of a wildcard's."""
    image: Annotated[TextList, _Unlisted] = ()
    """A PNG, JPEG, BMP, GIF, TIFF or WebP file, or a pool: a folder, a wildcard or a list."""
    colour: Colour = "#ffffff"
    """'#rrggbb', or black, white, grey, red, green, blue, yellow, orange or purple."""
    size_cm: Annotated[tuple[_Cm, ...], _Listed, _Unlisted] = ()
    """A shape's or image's width, or the height of a text's capitals. A list is used evenly."""
    size_deg: Annotated[tuple[_Degrees, ...], _Listed, _Unlisted] = ()
    """The same in degrees of visual angle; needs --distance-cm."""
    position_cm: tuple[float, float] | None = None
    """Rightward and upward from the centre."""
    position_deg: tuple[float, float] | None = None
    """The same in degrees of visual angle."""

    def given(self) -> dict[str, Any]:
        """Return only the settings that the file names."""
        return {name: getattr(self, name) for name in self.model_fields_set}


class Part(Stimulus):
    """A cue, mask or feedback: presented with a condition's own stimulus, which locks the epoch."""

    at_ms: Range = None
    """From the own stimulus's onset to this part's: negative before it, 0 with it. Two values are
    the limits of a uniform distribution."""
    when: Annotated[When, AnyCase] = "always"
    """'correct' or 'error' makes it feedback, given only after such a response."""


class Condition(Stimulus):
    """A kind of trial. Its name is its marker."""

    count: int | None = Field(None, ge=0)
    """How often it occurs in each block. A trial list needs none."""
    task: Annotated[Literal["ignore", "press", "count"], AnyCase] = "ignore"
    """With 'count', the total is asked for at the end."""
    key: Key | None = None
    """The correct key, such as 'left', 'a' or 'mouse-left'. Any other is scored as an error."""
    trigger: int | None = Field(None, ge=1, le=255)
    """The byte for a trigger box; by default its place in the file, from 1. With a trial list,
    give it: the default follows the order of the list's rows."""
    repeats_previous: bool = False
    """Present the previous trial's stimulus again."""
    parts: dict[str, Part] = Field(default_factory=dict)
    """This condition's parts, or what sets them apart from those under [parts]."""
