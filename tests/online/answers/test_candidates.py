import numpy as np
import pytest

from online.answers.candidates import Chooser
from online.engine import Trial
from online.outputs.sentences import choice_sentence
from tests import templates
from tests.online.answers.feeding import analysed, parts_of
from tests.templates import DIGITS


def scored(digits, values):
    return {Trial(str(d), str(d), at, at): values[at] for at, d in enumerate(digits)}


def test_probabilities_match_the_hit_rate_and_sure_choices_are_right():
    rng, stated, hits, chosen = np.random.default_rng(0), [], [], []
    for run in range(300):
        target, digits = [*DIGITS, ""][run % 10], rng.choice(DIGITS, 100)
        values = rng.standard_t(5, 100) + abs(rng.normal(0, 0.9)) * (digits == target)
        choice = Chooser(DIGITS).choose(scored(digits, values))
        assert sum(choice.probabilities.values()) + choice.probability_of_none == pytest.approx(1)
        stated += choice.probabilities.values()
        hits += [digit == target for digit in DIGITS]
        chosen += [choice.best == target] * (choice.best is not None)
    stated, hits = np.array(stated), np.array(hits)
    for low, high in ((0, 0.1), (0.1, 0.3), (0.3, 0.7), (0.7, 1)):
        is_in = (low < stated) & (stated <= high)
        error = np.sqrt(np.sum(stated[is_in] * (1 - stated[is_in])))
        assert hits[is_in].sum() == pytest.approx(stated[is_in].sum(), abs=3 * error)
    assert len(chosen) > 15
    assert np.mean(chosen) >= 0.95


def test_stopping_when_sure_seldom_happens_on_spoilt_resting_eeg(data_folder):
    rng, stops = np.random.default_rng(0), []
    for path in sorted((data_folder / "resting").glob("*.edf"))[:6]:
        raw = templates.with_sham_digits(templates.midline_of(path), rng, is_spoilt=True)
        settings = {"conditions": {}, "candidates": DIGITS, "template": templates.SAMPLE}
        scores = [t.template_score for t in analysed(*parts_of(raw), **settings).engine.trials()]
        for _ in range(40):
            choice = Chooser(DIGITS).choose(scored(rng.choice(DIGITS, len(scores)), scores))
            stops.append(bool(choice.best or choice.overtaken))
    assert np.mean(stops) <= 0.05


def test_the_answer_does_not_depend_on_when_it_is_asked_or_on_a_late_trial():
    rng = np.random.default_rng(1)
    digits = rng.choice(DIGITS, 150)
    values = scored(digits, rng.normal(size=150) + 2 * (digits == "4"))
    watched, items = Chooser(DIGITS), list(values.items())
    first = watched.choose({})
    assert (first.best, first.likeliest, first.probability_of_none) == (None, "1", 0.1)
    for n_seen in range(0, 150, 7):
        watched.choose(dict(items[:3] + items[4:n_seen]))
    choice = watched.choose(values)
    assert choice == Chooser(DIGITS).choose(values)
    assert (choice.best, choice.may_stop) == ("4", True)
    assert choice_sentence(choice).startswith("The target was 4")


def test_a_choice_that_is_overtaken_is_named():
    digits = np.random.default_rng(2).choice(DIGITS, 900)
    is_target = digits == np.where(np.arange(900) < 200, "4", "7")
    values = np.random.default_rng(3).normal(size=900) + 3 * is_target
    choice = Chooser(DIGITS).choose(scored(digits, values))
    assert (choice.best, choice.overtaken) == ("7", ["4"])


def test_a_choice_falls_once_none_is_likelier():
    rng = np.random.default_rng(2)
    digits, is_early = rng.choice(list("12"), 2000), np.arange(2000) < 50
    values = np.where(is_early, rng.normal(size=2000) + 3 * (digits == "1"), rng.normal(size=2000))
    choice = Chooser(list("12")).choose(scored(digits, values))
    assert choice.probability_of_none > choice.probabilities["1"] > choice.probabilities["2"]
    assert (choice.best, choice.overtaken, choice.may_stop) == (None, ["1"], False)


def test_candidates_in_blocks_get_no_answer_from_a_drift():
    choice = Chooser(list("123")).choose(scored(np.repeat(list("123"), 40), np.arange(120.0)))
    assert (choice.best, choice.is_withheld, choice.may_stop) == (None, True, False)
    assert set(choice.probabilities.values()) == {0.25}
