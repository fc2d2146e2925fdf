"""Whether a design can be presented as it is meant, for every seed. Each raises ValueError."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

from p3core import protocol
from p3core.errors import listing, suggest
from p3core.trials.codes import code_key
from p3core.trials.markers import is_response
from stimulus.design.keys import either_side, usual_spelling
from stimulus.design.order import EVERY_CONDITION, Order, check_feasible
from stimulus.design.plans import BlockPlan, PartPlan, TrialPlan, located
from stimulus.design.settings import MAX_TRIALS, ParadigmSettings
from stimulus.design.waveforms import sound_facts

MIN_SOA_MS = 50
_NOTABLE_SILENCE_MS = 5


def check_design(settings: ParadigmSettings, plans: Sequence[BlockPlan], n_blocks: int) -> None:
    trials = [trial for plan in plans for trial in plan.trials]
    names = list(dict.fromkeys(trial.condition for trial in trials))
    _check_names([*names, *{plan.rest.name for plan in plans if plan.rest}])
    n_rounds = _n_rounds(settings, plans, n_blocks)
    if (n_trials := round(n_rounds * sum(trial.count for trial in trials))) > MAX_TRIALS:
        raise ValueError(f"{n_trials} trials are more than {MAX_TRIALS}. Lower the counts.")
    for plan in plans:
        with located(plan.source):
            _check_order(plan, names, settings)
            _check_repeats(plan)
            for trial in {(id(one.parts), one.pace): one for one in plan.trials}.values():
                with located(trial.source):
                    _check_timing(trial, settings)
    _check_parts_are_used(settings, trials)
    _check_supply(trials, n_rounds)
    _check_keys(settings, plans)
    _check_visibility(settings, trials)


def silence_warnings(plans: Sequence[BlockPlan], folder: Path) -> list[str]:
    pools = {id(part.pool): part.pool for p in plans for trial in p.trials for part in trial.parts}
    names = {item.sound for pool in pools.values() for item in pool.items if item.sound}
    silences_ms = {name: sound_facts(name, folder).silence_ms for name in sorted(names)}
    late = [name for name, ms in silences_ms.items() if ms > _NOTABLE_SILENCE_MS]
    if not late:
        return []
    worst = max(late, key=silences_ms.__getitem__)
    others = f", and {len(late) - 1} more with less" if len(late) > 1 else ""
    return [
        f"'{worst}' starts with {silences_ms[worst]:.0f} ms of silence{others}. The marker lies "
        "at a file's start, so every latency is later by that much. Cut the silence off in a "
        "sound editor, and save as WAV or FLAC: MP3 coding adds some."
    ]


def _n_rounds(settings: ParadigmSettings, plans: Sequence[BlockPlan], n_blocks: int) -> int:
    """Return how often each plan may be run."""
    if settings.order.cycles and n_blocks % len(settings.order.cycles):
        raise ValueError(f"each cycle is a block, so set blocks = {len(settings.order.cycles)}.")
    if n_blocks % len(plans):
        raise ValueError(
            f"there are {len(plans)} blocks that differ, but blocks = {n_blocks}. Leave it out, "
            f"or give a multiple of {len(plans)}."
        )
    if settings.block_order != "fixed" and len(plans) == 1:
        raise ValueError("block_order has no effect, as the blocks do not differ. Remove it.")
    return -(-(n_blocks + settings.stopping.max_extra_blocks) // len(plans))


def _check_names(names: Sequence[str]) -> None:
    for name in names:
        is_taken = is_response(name) or name.casefold().startswith(protocol.RESERVED_PREFIXES)
        if is_taken or not name or name != name.strip() or not name.isprintable():
            raise ValueError(f"'{name}' cannot name a condition. Choose another name.")
    if len(set(map(code_key, names))) < len(names):
        raise ValueError("two conditions' names differ only in spelling. Rename one.")


def _check_order(plan: BlockPlan, names: Sequence[str], settings: ParadigmSettings) -> None:
    order, text = plan.order, settings.text
    for name in (*order.rare, *(order.swap or ()), *order.max_run):
        if name not in (*names, EVERY_CONDITION):
            raise ValueError(f"order: '{name}' is no stimulus. {suggest(name, names)}")
    if plan.keeps_order and order != Order():
        raise ValueError("the trial list fixes the order. Set shuffle = true, or remove [order].")
    if plan.is_listed and (order.swap or order.cycles):
        raise ValueError("a trial list cannot be combined with order.swap or order.cycles.")
    if order.cycles and settings.block:
        raise ValueError("order.cycles makes the blocks. Remove it, or the [[block]] tables.")
    if order.swap and not plan.counts.keys() >= set(order.swap):
        raise ValueError("both conditions of order.swap must occur. Give each a count.")
    instructions = text.instructions if plan.instructions is None else plan.instructions
    follows = order.swap and any(f"{{{name}}}" in instructions for name in order.swap)
    has_other = plan.instructions is None and text.swapped_instructions
    if order.swap and instructions and not (follows or has_other):
        raise ValueError(
            "order.swap changes the task, so add text.swapped_instructions, or write "
            f"{{{order.swap[0]}}} for the stimulus in the instructions."
        )
    check_feasible(plan.counts, order)


def _check_repeats(plan: BlockPlan) -> None:
    order = plan.order
    repeats = {trial.condition for trial in plan.trials if not trial.parts[0].pool.items}
    if plan.keeps_order:
        may_open = not plan.trials[0].parts[0].pool.items
    elif order.roving:
        may_open = bool(repeats & set(order.rare))
    else:
        may_open = not repeats <= set(order.rare) or not order.min_standards_first
    if repeats and may_open:
        raise ValueError(
            "a repeat cannot open a block. List it in order.rare, and set "
            "order.min_standards_first to 1 or more; for roving standards, set order.roving."
        )
    if repeats and order.swap:
        raise ValueError("order.swap cannot be combined with repeats_previous. Remove one.")
    deviants = [trial for trial in plan.trials if trial.condition in order.rare]
    n_tones = len({item.content for trial in deviants for item in trial.parts[0].pool.items})
    if order.roving and (not repeats or n_tones < 2):
        raise ValueError(
            "order.roving needs a deviant with a pool, such as tone_hz = [500, 600], and a "
            "standard with repeats_previous = true."
        )


def _check_timing(trial: TrialPlan, settings: ParadigmSettings) -> None:
    parts = [part for part in trial.parts if part.pool.items]
    if not parts:
        return
    start_ms = min(part.at_ms[0] for part in trial.parts)
    duration_ms = max(part.at_ms[1] + _longest_ms(part) for part in parts) - start_ms
    soa_ms = trial.pace.interval_ms[0] + (duration_ms if trial.pace.is_isi else 0)
    if soa_ms < max(duration_ms, MIN_SOA_MS):
        raise ValueError(
            f"the design is impossible: '{trial.condition}' lasts {duration_ms:g} ms, and the "
            f"next stimulus would start after {soa_ms:g} ms. Stimuli cannot overlap, and "
            f"start at least {MIN_SOA_MS} ms apart. Lengthen the interval."
        )
    pictures = [part for part in parts if not part.pool.items[0].is_sound]
    for one, other in combinations(pictures, 2):
        are_apart = _ends_before(one, other) or _ends_before(other, one)
        if not are_apart and {one.when, other.when} != {"correct", "error"}:
            raise ValueError(
                f"the pictures '{one.name or trial.condition}' and '{other.name}' overlap in "
                "time, and the screen shows one at once. Change at_ms or duration_ms."
            )
    closes_ms = settings.analysis.response_window_ms[1]
    if early := [p.name for p in parts if p.when != "always" and p.at_ms[0] < closes_ms]:
        raise ValueError(
            f"the feedback '{early[0]}' comes while a press still counts. Set its at_ms to "
            f"{closes_ms:g} or more, or shorten analysis.response_window_ms."
        )
    if settings.gate and start_ms < 0:
        raise ValueError("the gate starts a trial, so no part can have a negative at_ms.")


def _longest_ms(part: PartPlan) -> float:
    return max(item.duration_ms for item in part.pool.items)


def _ends_before(first: PartPlan, second: PartPlan) -> bool:
    return first.at_ms[1] + _longest_ms(first) <= second.at_ms[0]


def _check_parts_are_used(settings: ParadigmSettings, trials: Sequence[TrialPlan]) -> None:
    named = {*settings.parts, *(name for c in settings.stimuli.values() for name in c.parts)}
    if empty := named - {part.name for trial in trials for part in trial.parts}:
        raise ValueError(f"parts.{min(empty)} presents nothing. Give it a text, image or sound.")


def _check_supply(trials: Sequence[TrialPlan], n_rounds: int) -> None:
    """Pools that are drawn once may be shared whole, and then serve all their conditions."""
    needs: Counter[frozenset[tuple[object, ...]]] = Counter()
    users, contents = {}, {}
    for trial in trials:
        for pool in (part.pool for part in trial.parts if part.pool.draw == "once"):
            if id(pool) not in contents:
                contents[id(pool)] = frozenset(item.content for item in pool.items)
            needs[contents[id(pool)]] += trial.count * n_rounds
            users[contents[id(pool)]] = trial.source
    for items, n_needed in needs.items():
        if n_needed > len(items):
            raise ValueError(
                f"{users[items]}: the task can take {n_needed} items from this pool, each once, "
                f'but it has {len(items)}. Add items, or set draw = "evenly".'
            )
    if sum(map(len, needs)) > len(frozenset().union(*needs)):
        raise ValueError("two pools that are drawn once share some items. Give them all, or none.")


def _check_keys(settings: ParadigmSettings, plans: Sequence[BlockPlan]) -> None:
    correct = {t.key for plan in plans for t in plan.trials if t.key and t.key != protocol.ANY_KEY}
    swapped = set(settings.swap_keys or ())
    heard = {either_side(usual_spelling(key)) for key in settings.keys}
    if heard and (deaf := {key for key in correct | swapped if either_side(key) not in heard}):
        raise ValueError(f"the correct key '{min(deaf)}' is not among keys. Add it there.")
    if swapped and (len(swapped) < 2 or not _share_a_key(swapped, correct)):
        raise ValueError(f"swap_keys must name two keys, such as those of: {listing(correct)}.")
    for plan in plans:
        text = settings.text.instructions if plan.instructions is None else plan.instructions
        if swapped and plan.trials and text and ".key}" not in text and "{key." not in text:
            raise ValueError(
                "swap_keys changes the task, so the instructions cannot name fixed keys. Write "
                f"{{{plan.trials[0].condition}.key}} for a condition's key."
            )


def _share_a_key(keys: set[str], others: set[str]) -> bool:
    return not set(map(either_side, keys)).isdisjoint(map(either_side, others))


def _check_visibility(settings: ParadigmSettings, trials: Sequence[TrialPlan]) -> None:
    display = settings.display
    colours = {"display.text_colour": display.text_colour}
    if display.fixation != "none":
        colours["display.fixation_colour"] = display.fixation_colour
    # A stimulus that is given the background's colour is an omission, on purpose.
    for trial in trials:
        for part in (part for part in trial.parts if part.pool.has_default_colour):
            table = f"parts.{part.name}" if part.name else f"stimuli.{trial.condition}"
            colours[f"{table}.colour"] = part.pool.items[0].colour
    if unseen := [name for name, colour in colours.items() if colour == display.background]:
        raise ValueError(f"nothing shows in the background's colour. Set {listing(unseen)}.")
