"""From a paradigm and a seed to the trials of a run."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from operator import attrgetter
from random import Random

from p3core import protocol
from p3core.text.tsv import tsv_line
from stimulus.design.items import Item
from stimulus.design.keys import either_side
from stimulus.design.numbering import participant_number
from stimulus.design.order import block_order, scaled_counts
from stimulus.design.paradigm import Paradigm
from stimulus.design.plans import BlockPlan, TrialPlan
from stimulus.design.trials import Dealer, Trial

_SHORTEST_REST_S = 5.0
_MOST_ITEMS_NAMED = 12


class Schedule:
    """A block follows from the seed and from the blocks before it, so extra ones change no other.

    `trials` holds those that are planned, and `block` adds the blanks of a closed loop.
    """

    def __init__(
        self,
        paradigm: Paradigm,
        seed: int,
        subject: str = "",
        duration_s: float | None = None,
        number: int | None = None,
    ) -> None:
        """`number` counterbalances; by default it is the ID's, or else the seed."""
        if number is None:
            number = participant_number(subject, has_old_orders=paradigm.has_old_orders)
        self.number = seed if number is None else number
        self.paradigm = paradigm
        self.seed = seed
        self.subject = subject
        self.duration_s = duration_s
        self.n_blocks = paradigm.blocks
        self._counterbalance()
        self._pressed = set(paradigm.conditions_to("press"))
        self._factor: float | None = None
        self._dealer = Dealer()
        self._blocks: list[list[Trial]] = []
        if duration_s is not None:
            self._shorten(duration_s)
        self.trials = self.trials_up_to(self.n_blocks)

    @property
    def most_blocks(self) -> int:
        return self.n_blocks + self.paradigm.stopping.max_extra_blocks

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for trial in self.trials for name in trial.columns))

    @cached_property
    def digest(self) -> str:
        """Neither a waived key nor a key's side changes it, so that runs of 0.2.0 can resume."""
        lines = self.tsv_lines(_digested_key)
        return hashlib.sha256("".join(lines).encode()).hexdigest()[:16]

    def is_swapped(self, block: int) -> bool:
        """The blocks that have a swap take turns, whatever lies between them."""
        n_rounds, place = divmod(block - 1, len(self.paradigm.plans))
        swaps = [bool(plan.order.swap) for plan in self._round(n_rounds)]
        n_before = n_rounds * sum(swaps) + sum(swaps[:place])
        if self.paradigm.has_old_orders:
            n_before = block - 1
        return swaps[place] and (n_before % 2 == 1) != self._starts_swapped

    def plan(self, block: int) -> BlockPlan:
        n_rounds, place = divmod(block - 1, len(self.paradigm.plans))
        return self._round(n_rounds)[place]

    def block(self, number: int) -> list[Trial]:
        while len(self._blocks) < number:
            block = len(self._blocks) + 1
            n_before = sum(trial.number is not None for done in self._blocks for trial in done)
            trials = self._trials(block, block, self._factor)
            self._blocks.append(self._placed(self._gated(trials, block), block, n_before))
        return self._blocks[number - 1]

    def trials_up_to(self, block: int) -> list[Trial]:
        return [t for number in range(1, block + 1) for t in self.block(number) if not t.is_blank]

    @cached_property
    def practice_block(self) -> int | None:
        """The block before which the practice comes, and which it resembles."""
        with_trials = (n for n in range(1, self.n_blocks + 1) if self.plan(n).trials)
        return next(with_trials, None) if self.paradigm.practice_trials else None

    def practice(self) -> list[Trial]:
        return self._practice

    def stimuli(self) -> list[Item]:
        """Return everything that this run can present."""
        trials = [*self.trials_up_to(self.most_blocks), *self.practice()]
        tones = (trial.rest.end_tone for trial in trials if trial.rest and trial.rest.end_tone)
        return list(dict.fromkeys([*(part.item for t in trials for part in t.parts), *tones]))

    @cached_property
    def _repeats(self) -> dict[str, list[bool]]:
        """For each condition's trials, whether they have the stimulus of the trial before."""
        repeats: dict[str, list[bool]] = {}
        for before, trial in pairwise([None, *self.trials]):
            if trial:
                is_repeat = before and before.block == trial.block and _look_alike(before, trial)
                repeats.setdefault(trial.condition, []).append(bool(is_repeat))
        return repeats

    @cached_property
    def _repeating(self) -> set[str]:
        """The conditions whose trials all repeat the stimulus before, by a setting or in a list."""
        listed = {name for name, own in self._repeats.items() if len(own) > 1 and all(own)}
        return listed | {trial.condition for trial in self.trials if trial.repeats_previous}

    def is_false_repeat(self, before: Trial | None, trial: Trial) -> bool:
        """Whether `trial` would pass for a one-back's target if it came right after `before`."""
        if not (self._repeating and before) or before.number == (trial.number or 0) - 1:
            return False
        own = self._repeats.get(trial.condition, ())
        # Where the design lets this condition repeat, as with paired clicks, one more does no harm.
        may_repeat = trial.condition in self._repeating or any(own)
        return not may_repeat and _look_alike(before, trial)

    def with_context(self, numbers: Iterable[int], last_shown: Trial | None) -> list[Trial]:
        """Return these trials in order, with the earlier ones that keep each what it is.

        A repeat needs the trial that it repeats. So does any other trial need its own
        predecessor, where the one that would now come before it has the same stimulus.
        """
        planned = self.trials_up_to(self.most_blocks)
        trials: list[Trial] = []
        for number in sorted(set(numbers)):
            before, first = trials[-1] if trials else last_shown, number
            lowest = (trials[-1].number or 0) + 1 if trials else 1
            while first > lowest and planned[first - 2].block == planned[number - 1].block:
                trial = planned[first - 1]
                if not (trial.condition in self._repeating or self.is_false_repeat(before, trial)):
                    break
                first -= 1
            trials += planned[first - 1 : number]
        return trials

    def instructions(self, block: int) -> str:
        """Return the block's instructions, with its stimuli and keys filled in."""
        plan, texts = self.plan(block), self.paradigm.text
        text = plan.instructions
        if text is None:
            has_other = self.is_swapped(block) and texts.swapped_instructions
            text = texts.swapped_instructions if has_other else texts.instructions
        words: dict[str, dict[str, None]] = {}
        for trial in self._as_swapped(plan.trials, block):
            labels = (item.label for item in trial.parts[0].pool.items[:_MOST_ITEMS_NAMED])
            words.setdefault(trial.condition, {}).update(dict.fromkeys(labels))
            if trial.key and trial.key != protocol.ANY_KEY:
                key = self._keys.get(trial.key, trial.key).upper()
                words.setdefault(f"{trial.condition}.key", {})[key] = None
                words[f"key.{trial.key}"] = {key: None}
        return re.sub(r"\{([^{}]+)\}", lambda name: ", ".join(words.get(name[1], [name[0]])), text)

    def tsv_lines(
        self, key_of: Callable[[Trial], str | None] = attrgetter("correct_key")
    ) -> Iterator[str]:
        has_keys = any(map(key_of, self.trials))
        usual = ("block", "onset", "trial_type", "duration", "stimulus", "trigger", "gate")
        yield tsv_line((*usual, *["correct_key"] * has_keys, *self.column_names))
        triggers = self.paradigm.triggers
        for trial in (t for number in range(1, self.n_blocks + 1) for t in self.block(number)):
            cells = (trial.block, round(trial.onset_s, 6), trial.condition, trial.duration_s)
            yield tsv_line(
                (
                    *(*cells, trial.label, triggers.get(trial.condition), trial.gate),
                    *[key_of(trial)] * has_keys,
                    *map(trial.columns.get, self.column_names),
                )
            )

    @cached_property
    def _practice(self) -> list[Trial]:
        if not (block := self.practice_block):
            return []
        self.block(self.most_blocks)  # Of a pool that is drawn once, it gets what they leave.
        factor = self.paradigm.practice_trials / sum(self.plan(block).counts.values())
        return self._placed(self._trials(0, block, factor), 0, 0)

    def _counterbalance(self) -> None:
        """Successive participants go through every combination of swap, keys and rotation."""
        paradigm = self.paradigm
        place = self.number - 1
        self._starts_swapped = place % 2 == 1
        if any(plan.order.swap for plan in paradigm.plans):
            place //= 2
        self._keys: dict[str, str] = {}
        if keys := paradigm.swap_keys:
            place, is_exchanged = divmod(place, 2)
            self._keys = {keys[0]: keys[1], keys[1]: keys[0]} if is_exchanged else {}
            # The file may name a key with its side in one place, and without it in another.
            for key in paradigm.correct_keys - set(keys):
                alike = [one for one in keys if key == either_side(one) or one == either_side(key)]
                if len(alike) == 1:
                    self._keys[key] = self._keys.get(alike[0], key)
        self._rotation = place if paradigm.block_order == "rotated" else 0

    def _round(self, n_rounds_before: int) -> list[BlockPlan]:
        """Return each plan once, in this participant's order. Tasks rotate around their rests."""
        plans = list(self.paradigm.plans)
        if self.paradigm.block_order == "shuffled":
            Random(f"{self.seed}/blocks/{n_rounds_before}").shuffle(plans)
        all_move = self.paradigm.has_old_orders or sum(not plan.rest for plan in plans) < 2
        moving = [plan for plan in plans if all_move or not plan.rest]
        first = self._rotation % len(moving)
        moved = iter(moving[first:] + moving[:first])
        return [next(moved) if all_move or not plan.rest else plan for plan in plans]

    def _shorten(self, duration_s: float) -> None:
        n_kinds = len(self.paradigm.order.cycles) or len(self.paradigm.plans)
        round_s = sum(t.soa_s for number in range(n_kinds) for t in self.block(number + 1))
        n_rounds = duration_s / round_s
        if n_rounds * n_kinds < self.n_blocks:
            self.n_blocks = math.ceil(n_rounds) * n_kinds
            self._factor = n_rounds / math.ceil(n_rounds)
            self._dealer, self._blocks = Dealer(), []

    def _trials(self, block: int, like_block: int, factor: float | None) -> list[Trial]:
        plan = self.plan(like_block)
        if rest := plan.rest:
            duration_s = max(round(rest.duration_s * (factor or 1)), _SHORTEST_REST_S)
            rest = replace(rest, duration_s=min(duration_s, rest.duration_s)) if factor else rest
            return [Trial(rest.name, (), rest.duration_s, rest=rest)]
        rng, pool_rng = Random(f"{self.seed}/{block}"), Random(f"{self.seed}/{block}/pools")
        if plan.keeps_order:
            ordered = plan.trials[: math.ceil(len(plan.trials) * (factor or 1) - 1e-9)]
        else:
            counts = scaled_counts(plan.counts, plan.order, factor) if factor else plan.counts
            rows: dict[str, list[TrialPlan]] = {}
            for row in self._as_swapped(plan.trials, like_block):
                rows.setdefault(row.condition, []).append(row)
            decks = {name: _deck(own, counts[name], pool_rng) for name, own in rows.items()}
            ordered = tuple(decks[n].pop() for n in block_order(counts, plan.order, block, rng))
        return [self._keyed(trial) for trial in self._dealer.trials(ordered, rng, pool_rng)]

    def _as_swapped(self, rows: Sequence[TrialPlan], block: int) -> Sequence[TrialPlan]:
        if not (self.is_swapped(block) and (pair := self.plan(block).order.swap)):
            return rows
        parts = {row.condition: row.parts for row in rows}
        parts[pair[0]], parts[pair[1]] = parts[pair[1]], parts[pair[0]]
        return [replace(row, parts=parts[row.condition]) for row in rows]

    def _keyed(self, trial: Trial) -> Trial:
        """Give a trial this participant's key, or say that it is its condition's exception."""
        key = trial.correct_key and self._keys.get(trial.correct_key, trial.correct_key)
        if trial.task == "press" or not (key or trial.condition in self._pressed):
            return replace(trial, correct_key=key) if key else trial
        return replace(trial, correct_key=protocol.NO_KEY, waived_key=key)

    def _gated(self, trials: list[Trial], block: int) -> list[Trial]:
        if self.paradigm.gate is None or self.plan(block).rest:
            return trials
        counts = Counter(trial.condition for trial in trials)
        gates = {name: self._gates(count, block, name) for name, count in counts.items()}
        gated = [replace(trial, gate=gates[trial.condition].pop()) for trial in trials]
        rng = Random(f"{self.seed}/{block}/blanks")
        for level in self._gates(round(len(trials) * self.paradigm.blank_share), block, ""):
            model = rng.choice(trials)
            blank = Trial("", (model.own,), model.soa_s, gate=level, is_blank=True)
            gated.insert(rng.randint(1, len(gated)), blank)
        return gated

    def _gates(self, count: int, block: int, condition: str) -> list[str]:
        """Share one condition's trials among the gate's levels, as evenly as the count allows."""
        rng = Random(f"{self.seed}/{block}/{condition}")
        levels: list[str] = list(self.paradigm.gate.levels if self.paradigm.gate else ())
        gates = levels * (count // len(levels)) + rng.sample(levels, count % len(levels))
        rng.shuffle(gates)
        return gates

    def _placed(self, trials: Sequence[Trial], block: int, n_before: int) -> list[Trial]:
        placed, start_s = [], self.paradigm.lead_in_s
        for trial in trials:
            n_before += not trial.is_blank
            number = n_before if block and not trial.is_blank else None
            onset_s = start_s + (trial.own.offset_s if trial.parts else 0)
            placed.append(replace(trial, number=number, block=block, onset_s=onset_s))
            start_s += trial.soa_s
        return placed


def _digested_key(trial: Trial) -> str | None:
    key = None if trial.waived_key == protocol.ANY_KEY else trial.waived_key or trial.correct_key
    return key and either_side(key)


def _look_alike(one: Trial, other: Trial) -> bool:
    return bool(one.parts and other.parts) and one.stimulus.content == other.stimulus.content


def _deck(rows: Sequence[TrialPlan], count: int, rng: Random) -> list[TrialPlan]:
    """Return `count` of a condition's rows, shuffled; a condition with no list is one row."""
    return rng.sample([*rows] * math.ceil(count / len(rows)), count)
