"""What each block holds, before chance has put it in order."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import cycle, groupby
from pathlib import Path
from typing import Any

from p3core import protocol
from p3core.errors import suggest
from p3core.settings import Interval
from p3core.trials.codes import code_key
from stimulus.design.items import Item
from stimulus.design.order import Order
from stimulus.design.pools import KINDS, Pool, pool_of
from stimulus.design.settings import MAX_INTERVAL_MS, MAX_TRIALS, Block, ParadigmSettings, TrialList
from stimulus.design.stimuli import Condition, When
from stimulus.design.trial_list import Row, read_trial_list

OWN = ""
"""The name of the part that is the condition's own stimulus."""

_END_TONE_MS = 400
_MAX_PART_MS = 30_000


@dataclass(frozen=True)
class PartPlan:
    name: str
    pool: Pool
    at_ms: Interval = (0, 0)
    when: When = "always"


@dataclass(frozen=True)
class Pace:
    interval_ms: Interval
    is_isi: bool


@dataclass(frozen=True, eq=False)
class TrialPlan:
    """A condition, or a row of the trial list."""

    source: str
    """Where the file says so, for messages."""
    condition: str
    count: int
    parts: tuple[PartPlan, ...]
    """The own stimulus comes first."""
    pace: Pace
    task: str
    key: str | None
    """It is waived unless the task is to press."""
    columns: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class RestPlan:
    name: str
    duration_s: float
    end_tone: Item | None


@dataclass(frozen=True)
class BlockPlan:
    source: str
    trials: tuple[TrialPlan, ...]
    order: Order
    instructions: str | None
    is_listed: bool = False
    keeps_order: bool = False
    rest: RestPlan | None = None

    @property
    def counts(self) -> dict[str, int]:
        counts: Counter[str] = Counter()
        for trial in self.trials:
            counts[trial.condition] += trial.count
        return dict(counts)


@contextmanager
def located(source: str) -> Iterator[None]:
    """Say in a ValueError where the mistake is."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}" if source else str(error)) from None


def plan_blocks(
    settings: ParadigmSettings, groups: Sequence[Sequence[Row]], folder: Path
) -> list[BlockPlan]:
    """Return one plan for each block that differs. Raises ValueError.

    `groups` holds the rows of each of the trial list's blocks.
    """
    blocks = list(settings.block) or [Block()] * max(len(groups), 1)
    labels = list(dict.fromkeys(group[0].block for group in groups))
    if len(blocks) == len(labels) < len(groups) and not any(block.rest for block in blocks):
        blocks = [blocks[labels.index(group[0].block)] for group in groups]
    n_tables = sum(not block.rest for block in blocks)
    if len(groups) not in (0, 1, n_tables):
        raise ValueError(
            f"the trial list has {len(groups)} blocks, but {n_tables} [[block]] tables have "
            "trials. Give each block one table, or none of them. Neighbouring rows with one label "
            "are one block."
        )
    rows = cycle(groups)
    plans = []
    for number, block in enumerate(blocks, 1):
        source = f"block {number}" if len(blocks) > 1 else ""
        plan = BlockPlan(source, (), block.order or settings.order, block.instructions)
        with located(source):
            if block.rest:
                tone = Item(_END_TONE_MS, block.end_tone_hz, ramp_ms=20)
                rest = RestPlan(block.rest, block.duration_s or 0, tone if tone.is_sound else None)
                plan = replace(plan, order=Order(), rest=rest)
            elif listed := settings.trial_list:
                trials = _listed(settings, block, next(rows), folder)
                plan = replace(plan, trials=trials, is_listed=True, keeps_order=not listed.shuffle)
            else:
                plan = replace(plan, trials=_counted(settings, block, folder))
        plans.append(plan)
    return plans


def listed_rows(settings: ParadigmSettings, folder: Path) -> list[Row]:
    if not settings.trial_list:
        return []
    part_names = {*settings.parts, *(n for c in settings.stimuli.values() for n in c.parts)}
    rows = read_trial_list(settings.trial_list, folder, sorted(part_names))
    if len(rows) * settings.trial_list.repeats > MAX_TRIALS:
        raise ValueError(f"the list gives more than {MAX_TRIALS} trials. Lower trial_list.repeats.")
    spellings = {_spelling_key(name): name for name in settings.stimuli}
    rows = [
        replace(row, condition=spellings.setdefault(_spelling_key(row.condition), row.condition))
        for row in rows
    ]
    listed = {row.condition for row in rows}
    # A table that gives only a trigger may serve other lists of the experiment.
    needed = [name for name, own in settings.stimuli.items() if own.model_fields_set != {"trigger"}]
    for name in (*needed, *(name for block in settings.block for name in block.stimuli)):
        if name not in listed:
            raise ValueError(f"no row of the trial list is a '{name}'. {suggest(name, listed)}")
    return rows


def row_groupings(
    rows: Sequence[Row], listed: TrialList | None, has_old_orders: bool
) -> list[list[list[Row]]]:
    """Return the ways in which the rows may form blocks, the likeliest first."""
    as_written = [list(same) for _, same in groupby(rows, lambda row: row.block)]
    by_label: dict[str, list[Row]] = {}
    for row in rows:
        by_label.setdefault(row.block, []).append(row)
    gathered = list(by_label.values())
    if listed is None or len(gathered) == len(as_written):
        return [as_written]
    if listed.gather_blocks is not None:
        return [gathered if listed.gather_blocks else as_written]
    is_sorted_by_item = 2 * sum(len(group) == 1 for group in as_written) >= len(as_written)
    kinds = {(group[0].block, frozenset(row.condition for row in group)) for group in as_written}
    is_sorted_by_condition = listed.shuffle and len(kinds) > len(gathered)
    if has_old_orders or is_sorted_by_item or is_sorted_by_condition:
        return [gathered, as_written]
    return [as_written, gathered]


def _spelling_key(condition: str) -> str:
    """A slip of the hand in one row must not make a condition of its own."""
    return code_key(unicodedata.normalize("NFKC", condition).rstrip(".,;") or condition)


def _counted(settings: ParadigmSettings, block: Block, folder: Path) -> tuple[TrialPlan, ...]:
    for name in block.stimuli.keys() - settings.stimuli.keys():
        raise ValueError(f"'{name}' is not under [stimuli]. {suggest(name, settings.stimuli)}")
    pace, trials = _pace(settings, block), []
    for name, condition in settings.stimuli.items():
        tables = [condition, block.stimuli.get(name, Condition())]
        count = _last(tables, "count")
        if count is None or (count == 0 and not settings.block):
            raise ValueError(f"stimuli.{name}.count: say how often it occurs in a block, from 1.")
        if count:
            source = f"stimuli.{name}"
            trials.append(_trial(source, name, count, tables, pace, settings, folder))
    if not trials:
        raise ValueError("there are no trials. Add a [stimuli.NAME] with a count, or a trial_list.")
    return tuple(trials)


def _listed(
    settings: ParadigmSettings, block: Block, rows: Sequence[Row], folder: Path
) -> tuple[TrialPlan, ...]:
    assert settings.trial_list
    trials = []
    known: dict[tuple[str, str], TrialPlan] = {}  # Rows that are alike share their pools.
    for row in rows:
        name = row.condition
        tables = [t.stimuli[name] for t in (settings, block) if name in t.stimuli]
        if _last(tables, "count") is not None:
            raise ValueError(f"stimuli.{name}: the trial list sets the count. Remove it here.")
        with located(row.source):
            pace = _pace(settings, block, row.interval)
        if (alike := (name, row.settings.model_dump_json())) not in known:
            tables.append(row.settings)
            known[alike] = _trial(row.source, name, 1, tables, pace, settings, folder)
        trials.append(replace(known[alike], source=row.source, pace=pace, columns=row.columns))
    return tuple(trials) * settings.trial_list.repeats


def _trial(
    source: str,
    name: str,
    count: int,
    tables: Sequence[Condition],
    pace: Pace,
    settings: ParadigmSettings,
    folder: Path,
) -> TrialPlan:
    defaults = settings.defaults.given()
    with located(source):
        parts = [PartPlan(OWN, pool_of([defaults, *(table.given() for table in tables)], folder))]
    part_tables = [settings.parts, *(table.parts for table in tables)]
    shared = {setting: value for setting, value in defaults.items() if setting not in KINDS}
    for part in dict.fromkeys(part for table in part_tables for part in table):
        layers = [shared, *(table[part].given() for table in part_tables if part in table)]
        # A part under [parts] may leave its content to the conditions that have it.
        if any(layer.get(kind) for layer in layers for kind in KINDS):
            with located(f"{source}: parts.{part}"):
                parts.append(_part(part, layers, folder))
    key, task = _last(tables, "key"), _last(tables, "task") or "ignore"
    if key:
        task = "press" if key != protocol.NO_KEY else "ignore" if task == "press" else task
    named_key = None if key in (protocol.NO_KEY, protocol.ANY_KEY) else key
    # A block or a row that makes the stimulus passive overrules a key which stands elsewhere.
    last = next((t for t in reversed(tables) if "task" in t.model_fields_set), None)
    is_change = last is not None and last is not settings.stimuli.get(name) and not last.key
    if last and is_change and task == "press" != last.task:
        task, named_key = last.task, key
    return TrialPlan(source, name, count, tuple(parts), pace, task, named_key)


def _part(name: str, layers: Sequence[Mapping[str, Any]], folder: Path) -> PartPlan:
    merged = {setting: value for layer in layers for setting, value in layer.items()}
    if not name.replace("-", "").replace("_", "").isalnum():
        raise ValueError("a part's name consists of letters, digits and hyphens. Rename it.")
    if not (at_ms := merged.get("at_ms")):
        raise ValueError("give at_ms: negative before the condition's own stimulus, or after it.")
    if not -_MAX_PART_MS <= at_ms[0] <= at_ms[1] <= _MAX_PART_MS:
        raise ValueError(f"at_ms must lie within ±{_MAX_PART_MS} ms, earliest first.")
    if any(0 < abs(edge_ms) < 4 for edge_ms in at_ms):
        raise ValueError("at_ms seems to be in seconds. Give it in milliseconds.")
    return PartPlan(name, pool_of(layers, folder), at_ms, merged.get("when", "always"))


def _last(tables: Sequence[Condition], name: str) -> Any:
    return next((getattr(t, name) for t in reversed(tables) if name in t.model_fields_set), None)


def _pace(
    settings: ParadigmSettings, block: Block, of_row: Mapping[str, Interval] | None = None
) -> Pace:
    given = [
        ((of_row or {}).get("isi_ms"), (of_row or {}).get("soa_ms")),
        (block.isi_ms, block.soa_ms),
        (settings.isi_ms, settings.soa_ms),
    ]
    isi_ms, soa_ms = next((pair for pair in given if any(pair)), (None, None))
    interval_ms = isi_ms or soa_ms
    if interval_ms is None or (isi_ms and soa_ms):
        raise ValueError("give either isi_ms (offset to onset) or soa_ms (onset to onset).")
    if not 0 <= interval_ms[0] <= interval_ms[1] <= MAX_INTERVAL_MS:
        raise ValueError(
            f"the interval must lie between 0 and {MAX_INTERVAL_MS} ms, shortest first."
        )
    if any(0 < edge_ms < 10 for edge_ms in interval_ms):
        raise ValueError("the interval is under 10 ms. Give it in milliseconds, or as 0.")
    return Pace(interval_ms, is_isi=bool(isi_ms))
