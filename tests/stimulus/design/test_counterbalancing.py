"""A design runs as written: for any numbering, with rests, from a list, and when it is resumed."""

import re
from collections import Counter
from itertools import groupby, pairwise
from random import Random

import pytest

from p3core.errors import P3labError
from stimulus.design.numbering import participant_number
from stimulus.design.paradigm import load_paradigm
from stimulus.design.schedule import Schedule
from stimulus.running.agenda import Agenda, Resumption
from tests.stimulus.design.old_designs import (
    DESIGNS,
    DIGESTS,
    PAIR,
    REST,
    SUBJECT,
    TOP,
    write_design,
)
from tests.stimulus.rig import write_paradigm
from tests.support import run_here

ID_FORMS = (
    *("{}", "{:03d}", "sub-{:02d}", "P{:02d}_T1", "P{}T2", "T1_P{}", "sub-{:02d}_ses-02", "PAT{}"),
    *("site2-{:03d}", "P300_{:02d}", "{:02d}_20260105", "2026-{}", "P{:02d}-2", "VP{}_visit3"),
    *("{:02d}b", "T{}", "G1_{}", "V{}", "S{:02d}_day2_run1"),
    *("P300_{}", "P300_V{:02d}", "{:02d}_P300"),
)


def paradigm_of(folder, toml, **options):
    return load_paradigm(str(write_paradigm(folder, toml)), **options)


def listed(folder, rows, more=""):
    (folder / "list.csv").write_text("\n".join(rows))
    return paradigm_of(folder, f"{TOP}trial_list.file = 'list.csv'\n{more}")


@pytest.mark.parametrize("form", ID_FORMS)
def test_the_participants_number_is_found_in_the_id(form):
    numbers = [*range(1, 130), 999, 1001]
    assert [participant_number(form.format(number)) for number in numbers] == numbers


@pytest.mark.parametrize("seed", range(40))
def test_any_run_of_ids_meets_every_combination_and_swaps_alternate(tmp_path, seed):
    rng = Random(seed)
    n_tasks, n_rounds = rng.randint(2, 4), rng.randint(1, 2)
    tables = [f"[[block]]\nsoa_ms = {500 + 100 * at}\n" for at in range(n_tasks)]
    for _ in range(rng.randint(0, 3)):
        tables.insert(rng.randint(0, len(tables)), REST)
    top = f"blocks = {n_rounds * len(tables)}\nswap_keys = ['f', 'j']\nblock_order = 'rotated'\n"
    paradigm = paradigm_of(tmp_path, f"{TOP}{top}{PAIR}order.swap = ['a', 'b']\n{''.join(tables)}")
    first, form, met = rng.randrange(1000), rng.choice(ID_FORMS), set()
    for number in range(first, first + 4 * n_tasks):
        schedule = Schedule(paradigm, rng.randrange(1000), form.format(number))
        blocks = [schedule.block(n + 1) for n in range(paradigm.blocks)]
        assert [bool(b[0].rest) for b in blocks] == [one == REST for one in tables] * n_rounds
        targets = [next(t for t in b if t.condition == "a") for b in blocks if not b[0].rest]
        assert all(one.label != other.label for one, other in pairwise(targets))
        met.add((targets[0].label, targets[0].correct_key, targets[0].soa_s))
    assert len(met) == 4 * n_tasks


@pytest.mark.parametrize("name", DESIGNS)
def test_the_old_orders_are_those_of_0_2_0_and_its_digest_finds_them(tmp_path, capsys, name):
    path = write_design(tmp_path, name)
    old, new = (
        Schedule(load_paradigm(str(path), has_old_orders=is_old), 1, SUBJECT)
        for is_old in (True, False)
    )
    assert old.digest == DIGESTS[name]
    assert (new.digest == old.digest) == (name == "shift")
    flags = ("--seed=1", "--subject", SUBJECT, "--schedule-digest", DIGESTS[name])
    run_here("present", path, "--dry-run", "--start-at=2", *flags)
    assert capsys.readouterr().out == "".join(old.tsv_lines())


def test_going_on_without_a_digest_says_that_0_2_0_differed(tmp_path, caplog):
    run_here("present", write_design(tmp_path, "swap"), "--dry-run", "--seed=1", "--start-at=2")
    assert "--orders old" in caplog.text


def test_a_number_that_is_given_overrules_the_id(tmp_path, capsys):
    path = write_design(tmp_path, "keys")
    for subject, number, key in (("2", 1, "f"), ("1", 2, "j")):
        run_here("present", path, "--dry-run", "--subject", subject, "--counterbalance", number)
        assert set(re.findall(r"\t([fj])\n", capsys.readouterr().out)) == {key}


@pytest.mark.parametrize("seed", range(20))
def test_blocks_come_in_the_lists_order(tmp_path, seed):
    rng = Random(seed)
    labels = [label for label in rng.choices("abc", k=6) for _ in range(4)]
    rows = [f"{label},{'xy'[at % 2]},{at}" for at, label in enumerate(labels)]
    # Tables go by label, unless there is one for each block.
    paces = {label: 500 + 100 * at for at, label in enumerate(dict.fromkeys(labels))}
    more = f"trial_list.shuffle = {'true' if seed % 2 else 'false'}\n"
    more += "".join(f"[[block]]\nsoa_ms = {ms}\n" for ms in paces.values())
    schedule = Schedule(listed(tmp_path, ["block,condition,text", *rows], more), seed)
    written = [[at for at, _ in same] for _, same in groupby(enumerate(labels), lambda p: p[1])]
    shown = [[int(trial.label) for trial in schedule.block(n + 1)] for n in range(len(written))]
    assert (list(map(sorted, shown)) if seed % 2 else shown) == written
    assert [round(1000 * t.soa_s) for t in schedule.trials] == [paces[label] for label in labels]


@pytest.mark.parametrize(
    ("blocks", "conditions", "more", "sizes", "is_guess"),
    [
        ("12121212", "xxxxxxxx", "", [4, 4], True),
        ("11221122", "xxxxyyyy", "trial_list.shuffle = true", [4, 4], True),
        ("11222211", "xxxxxxxx", "blocks = 2", [4, 4], True),
        ("11222211", "xxxxxxxx", "", [2, 4, 2], True),
        ("11222211", "xxxxxxxx", "trial_list.gather_blocks = true", [4, 4], False),
        ("12121212", "xxxxxxxx", "trial_list.gather_blocks = false", [1] * 8, False),
        ("11112222", "xxxxxxxx", "", [4, 4], False),
    ],
)
def test_a_list_that_is_sorted_otherwise_is_gathered_with_a_word(
    tmp_path, blocks, conditions, more, sizes, is_guess
):
    rows = [f"{block},{name},w" for block, name in zip(blocks, conditions, strict=True)]
    paradigm = listed(tmp_path, ["block,condition,text", *rows], more)
    assert [len(plan.trials) for plan in paradigm.plans] == sizes
    assert any("gather_blocks" in text for text in paradigm.warnings) == is_guess


def test_the_warnings_own_lines_give_every_list_the_same_bytes(tmp_path):
    names = ["old", "new", "lure é"]
    first = listed(tmp_path, ["condition,text", *(f"{name},w" for name in names)])
    [warning] = first.trigger_warnings
    lines = "\n".join(re.findall(r"stimuli\..*?= \d+", warning))
    for own in (names, names[::-1], names[1:]):
        other = listed(tmp_path, ["condition,text", *(f"{name},w" for name in own)], lines)
        assert other.triggers == first.triggers == {"old": 1, "new": 2, "lure é": 3}
        assert not other.trigger_warnings
    assert listed(tmp_path, ["condition,text", "old,w"], "stimuli.odl.trigger = 9").trigger_warnings
    with pytest.raises(P3labError, match="same trigger"):
        listed(tmp_path, ["condition,text", "old,w"], lines.replace("= 2", "= 1"))


@pytest.mark.parametrize("kind", ["one-back", "roving-oddball", "list"])
@pytest.mark.parametrize("seed", range(15))
def test_whatever_comes_again_only_a_repeat_looks_like_one(tmp_path, kind, seed):
    rng = Random(seed)
    schedule = Schedule(load_paradigm(kind.replace("list", "one-back")), seed, duration_s=120)
    repeats = {trial.condition for trial in schedule.trials if trial.repeats_previous}
    if kind == "list":
        rows = [f"{trial.condition},{trial.label}" for trial in schedule.trials]
        schedule = Schedule(listed(tmp_path, ["condition,text", *rows]), seed)
    first = rng.randint(5, len(schedule.trials) - 5)
    owed = set(rng.sample(range(1, first), 3))
    agenda = Agenda(schedule, Resumption(first_trial=first, again=tuple(owed)))
    owed |= set(range(first, len(schedule.trials) + 1))
    before, n_faults = None, 0
    while trial := agenda.next:
        is_repeat = bool(before and before.label == trial.label and not agenda.needs_fresh_start)
        assert is_repeat == (trial.condition in repeats)
        assert not agenda.needs_fresh_start or trial.number == 1
        agenda.tick_off()
        owed.discard(trial.number)
        before = trial
        if n_faults < 10 and rng.random() < 0.3:
            lost = {rng.randint(1, trial.number), trial.number - rng.randint(0, 1)} - {0}
            owed |= lost
            agenda.put_back(lost)
            n_faults += 1
    assert not owed


def test_an_oddball_brings_nothing_along():
    schedule = Schedule(load_paradigm("auditory-oddball"), 1)
    agenda, shown = Agenda(schedule, Resumption(first_trial=50, again=(7, 20, 21))), Counter()
    while trial := agenda.next:
        shown[trial.number] += 1
        agenda.tick_off()
    assert shown == Counter([7, 20, 21, *range(50, len(schedule.trials) + 1)])


def test_a_paired_click_brings_only_its_own_first_click_along(tmp_path):
    paradigm = listed(tmp_path, ["condition,tone_hz", *["S1,1000", "S2,1000"] * 60])
    agenda = Agenda(Schedule(paradigm, 1), Resumption(first_trial=91, again=(8,)))
    for _ in range(2 + 10):
        agenda.tick_off()
    assert agenda.next.number == 101
    assert agenda.put_back({100}) == {99, 100}
