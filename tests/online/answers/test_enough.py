import numpy as np
import pytest
from scipy import stats

from online.answers.enough import _trials_needed
from p3core.settings import Goal
from tests.online.answers.feeding import analysed, oddball, planted


def enough(stimuli, noise_uv=5, **goal):
    return analysed(*planted(stimuli, noise_uv=noise_uv), goal=goal).answers.enough()


def test_the_sme_is_that_of_the_single_trials_and_no_goal_gives_no_verdict():
    analysis = analysed(*planted(oddball(100)))
    p3_uv = [trial.p3_uv for trial in analysis.engine.trials() if trial.condition == "target"]
    answer = analysis.answers.enough()
    assert (answer.condition, answer.n_accepted) == ("target", 20)
    assert answer.sme_uv == pytest.approx(stats.sem(p3_uv))
    assert answer.is_met is answer.trials_needed is answer.minutes_needed is None


def test_minutes_allow_for_rejected_trials_and_ignore_a_break():
    stimuli = [(2 + 2 * n + 60 * (n >= 20), "standard" if n % 5 else "target") for n in range(50)]
    layout, data_uv, _ = planted(stimuli)
    for onset_s, _ in stimuli[::10]:
        data_uv[0, onset_s * 100 + 10 : onset_s * 100 + 20] = 500
    answer = analysed(layout, data_uv, stimuli, goal={"n_accepted": 20}).answers.enough()
    assert (answer.n_accepted, answer.trials_needed, answer.is_met) == (5, 15, False)
    assert answer.minutes_needed == pytest.approx(15 * 10 * 2 / 60)


def test_half_the_sme_takes_four_times_the_trials():
    sme_uv = enough(oddball(100)).sme_uv
    assert enough(oddball(100), sme_uv=sme_uv / 1.999).trials_needed == 60
    assert enough(oddball(100), sme_uv=sme_uv * 1.01).is_met
    assert enough(oddball(100), sme_uv=sme_uv * 1.01, n_accepted=25).trials_needed == 5
    assert enough(oddball(100), n_accepted=80, condition="standard").is_met


def test_neither_a_few_lucky_trials_nor_a_dead_channel_meet_an_sme_goal():
    assert enough(oddball(50), sme_uv=100).trials_needed == 10
    assert enough(oddball(15), sme_uv=100).trials_needed is None
    layout, data_uv, stimuli = planted(oddball(150))
    answer = analysed(layout, data_uv, stimuli, goal={"sme_uv": 1}, reference="Pz").answers.enough()
    assert (answer.n_accepted, answer.is_met) == (30, False)


def test_stopping_at_the_goal_delivers_that_precision():
    runs_uv = np.random.default_rng(0).normal(10, 14, (2000, 150))
    n = np.arange(1, 151)
    means_uv = runs_uv.cumsum(axis=1) / n
    smes_uv = np.sqrt(((runs_uv**2).cumsum(axis=1) / n - means_uv**2).clip(0) / (n - 1).clip(1))
    goal = Goal(sme_uv=2)
    stops = [
        next(at for at, sme_uv in enumerate(run) if _trials_needed(goal, at + 1, sme_uv) == 0)
        for run in smes_uv.tolist()
    ]
    errors_uv = means_uv[np.arange(2000), stops] - 10
    print(f"\nmedian {np.median(stops) + 1:g} trials; error {errors_uv.mean():+.2f}", end=" ")
    print(f"± {errors_uv.std():.2f} µV")
    assert abs(errors_uv.mean()) < 0.15
    assert errors_uv.std() == pytest.approx(2, rel=0.1)
