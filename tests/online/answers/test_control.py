"""The prestimulus controls on continuous signals. `pytest -s` prints the figures."""

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.stats.multitest import multipletests

import p3lab
from online.answers import Effect
from online.outputs import headline
from online.outputs.sentences import effects_sentence, effects_verdict
from online.outputs.summary import summarize
from p3core.channels import Channel, Layout
from p3core.feed import Gap
from p3core.signal.controls import Estimate
from tests.online.answers import nulls
from tests.online.answers.feeding import analysed, oddball, planted, started

LAYOUT = Layout(100, tuple(map(Channel, nulls.MIDLINE)))
BANDS = ("delta", "theta", "alpha", "beta")


def answers_of(raws, tmp_path_factory):
    return [nulls.analyze(raw, tmp_path_factory.mktemp("run"))["prestimulus"] for raw in raws]


@pytest.fixture(scope="module")
def real(data_folder):
    raws = nulls.real_recordings(data_folder)
    return [raw.resample(100, method="polyphase", verbose="error") for raw in raws]


@pytest.mark.slow
def test_sham_markers_in_real_recordings_show_no_effect(real, tmp_path_factory):
    runs = answers_of((nulls.with_shams(real[n % 8], n) for n in range(96)), tmp_path_factory)
    shares = [nulls.share_found(runs, band) for band in BANDS]
    uncontrolled = [nulls.share_found(runs, band, "uncontrolled_slope") for band in BANDS]
    print(f"\ncontrolled {np.round(shares, 3)}, uncontrolled {np.round(uncontrolled, 3)}")
    assert np.mean(shares) <= 0.07
    assert shares[0] <= 0.07
    assert uncontrolled[0] > 0.25


@pytest.mark.slow
def test_a_slope_planted_in_real_recordings_is_found(real, tmp_path_factory):
    raws = (nulls.with_shams(real[n % 8], n, slope=0.25) for n in range(128))
    runs = answers_of(raws, tmp_path_factory)
    slope = np.mean([run["delta"]["slope"] for run in runs])
    print(f"\nfound in {nulls.share_found(runs, 'delta'):.0%}, as {slope:.3f}")
    assert nulls.share_found(runs, "delta") >= 0.85
    assert slope == pytest.approx(0.25, abs=0.04)


@pytest.mark.slow
def test_lifelike_simulated_nulls_show_no_effect(tmp_path_factory):
    runs = answers_of((nulls.simulated(n, n % 2 * 0.4) for n in range(64)), tmp_path_factory)
    for method in ("slope", "slope_minus_standard"):
        shares = [nulls.share_found(runs, band, method) for band in BANDS]
        print(f"\n{method}: {np.round(shares, 3)}")
        assert np.mean(shares) <= 0.07


def wandering_uv(n_times, seed=0):
    return lfilter([1], [1, -0.95], np.random.default_rng(seed).normal(0, 3, n_times))


def test_the_tail_of_the_previous_trial_makes_no_effect():
    """It falls through the window, so falling noise both adds to delta and lowers the zero."""
    stimuli, data_uv = [(2 + 1.1 * n, "target") for n in range(400)], wandering_uv(44_500)
    for onset_s, _ in stimuli:
        at = round(100 * onset_s)
        data_uv[at : at + 150] += 30 * np.exp(-0.5 * ((np.arange(150) - 65) / 18) ** 2)
    analysis = analysed(LAYOUT, np.tile(data_uv, (3, 1)), stimuli, conditions={"target": "target"})
    effect = analysis.answers.effect("delta")
    assert effect.uncontrolled.interval[0] > 0.05
    assert abs(effect.controlled.value) < 0.1
    assert effect.survives is False
    band = summarize(analysis, {})["answers"]["prestimulus"]["delta"]
    assert band["slope_interval"] == list(effect.controlled.interval)
    assert band["uncontrolled_slope"] == effect.uncontrolled.slope
    assert "apparent effect of delta on the P3 does not survive" in band["sentence"]
    assert band["slope_minus_standard"] is None


def test_the_control_does_not_depend_on_chunks_or_on_being_asked():
    layout, data_uv, stimuli = planted(oddball(80))
    data_uv = np.repeat(data_uv, 3, axis=1) + 5000
    data_uv[1, 9000:9050], data_uv[0, 20_000] = 9000, np.nan
    effects = []
    for size in (15_000, 500):
        analysis = started(Layout(300, layout.channels), stimuli)
        for start in range(0, data_uv.shape[1], size):
            if start == 15_000:
                analysis.add(Gap())
            analysis.add(data_uv[:, start : start + size])
            analysis.answers.effect("alpha", may_lag=True)
        analysis.finish()
        effects.append(analysis.answers.effect("alpha"))
    assert effects[0].n_pseudo_trials == effects[1].n_pseudo_trials > 400
    assert effects[0].controlled.interval == pytest.approx(effects[1].controlled.interval)
    assert effects[0].against_standards.value == pytest.approx(effects[1].against_standards.value)


@pytest.mark.parametrize("gain_uv", [0, 8])
def test_a_closed_loop_is_controlled_by_its_gated_moments_without_a_stimulus(gain_uv):
    """The background has dips, so that a high gate selects a low baseline."""
    rng, n_trials = np.random.default_rng(1), 240
    data_uv = rng.normal(0, 3, (3, 150 * n_trials + 400))
    onsets = 200 + 150 * np.arange(n_trials)
    data_uv[:, onsets[:, np.newaxis] + np.arange(-20, 0)] -= rng.exponential(6, (n_trials, 1))
    delta_uv = p3lab.band_amplitude(data_uv[2, onsets[:, np.newaxis] + np.arange(-50, 0)], 100)
    gates = np.array(["low", "control", "high"])[np.argsort(np.argsort(delta_uv)) // 80]
    markers = []
    for number, (onset, gate) in enumerate(zip(onsets, gates, strict=True)):
        if number % 3:
            markers += [(onset / 100, "target"), (onset / 100, f"gate/{gate}")]
            data_uv[:, onset + 28 : onset + 53] += 10 + gain_uv * (gate == "high")
        else:
            markers.append((onset / 100, f"task/blank/{gate}"))
    analysis = analysed(LAYOUT, data_uv, markers, conditions={"target": "target"})
    loop = summarize(analysis, {})["answers"]["closed_loop"]
    contrast = loop["contrasts"]["high_minus_low"]
    assert sum(level["n"] for level in loop["blanks"].values()) == 80
    assert analysis.engine.averages["target"].n_presented == 160
    assert contrast["uncontrolled_interval_uv"][0] > gain_uv + 5
    assert contrast["difference_interval_uv"][0] < gain_uv < contrast["difference_interval_uv"][1]
    assert ("and this survives" in loop["sentence"]) == bool(gain_uv)
    assert loop["sentence"] in headline(analysis)


@pytest.mark.parametrize("p_values", [(0.03, 0.2, 0.5, 0.9), (0.01, 0.016, 0.03, 0.04), (0.04,)])
def test_the_tile_and_the_sentence_are_corrected_over_the_bands(p_values):
    effects = [
        Effect(f"band{at}", None, Estimate(1, (0.1 if p < 0.05 else -1, 2), p), None, 50, 50)
        for at, p in enumerate(p_values)
    ]
    for effect, passes in zip(effects, multipletests(p_values, method="holm")[0], strict=True):
        assert (effect.band in effects_verdict(effects)) == passes
        assert (f"after high {effect.band}" in effects_sentence(effects)) == passes
    is_only_alone = p_values[0] < 0.05 < p_values[0] * len(p_values)
    assert ("Without the correction, band0" in effects_sentence(effects)) == is_only_alone
