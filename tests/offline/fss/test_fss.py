import mne
import numpy as np
import pytest
from scipy import stats

from offline.fss import fss
from offline.fss.separation import Separator
from p3core.errors import P3labError
from tests.offline.fss.planted import amplitudes_uv, fitted, planted_recording


@pytest.fixture(scope="module")
def eeglab_sample(data_folder):
    path = data_folder / "eeglab_sample" / "eeglab_data.set"
    raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error")
    raw.drop_channels(["EOG1", "EOG2"]).filter(0.5, 30, verbose="error")
    raw.set_eeg_reference("average", verbose="error")
    return raw, mne.events_from_annotations(raw, {"square": 1}, verbose="error")[0]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "halves", [(np.s_[::2], np.s_[1::2]), (np.s_[:40], np.s_[40:])], ids=["alternate", "blocks"]
)
def test_beats_the_midline_on_unseen_real_trials(eeglab_sample, halves, order):
    raw, events = eeglab_sample
    seen, unseen = (events[half] for half in halves[::order])
    epochs = mne.Epochs(raw, unseen, tmin=-0.5, tmax=0.48, preload=True, verbose="error")
    amplitudes = epochs.get_data(tmin=0.32).mean(axis=2)
    midline = amplitudes[:, [raw.ch_names.index(name) for name in ("Fz", "Cz", "Pz")]]
    source = amplitudes @ fss(raw, seen).spatial_filter
    assert source.mean() / source.std() > 1.25 * (midline.mean(axis=0) / midline.std(axis=0)).max()


@pytest.mark.parametrize("seed", range(3))
def test_recovers_the_planted_map_in_volts(seed):
    raw, events, pattern = planted_recording(seed, n_trials=100)
    source = fss(raw, events)
    wave = source.spatial_filter @ raw.get_data()
    projected_uv = 1e6 * source.pattern * wave[events[:, 0] + 51].mean()
    assert np.corrcoef(source.pattern, pattern)[0, 1] > 0.98
    assert projected_uv @ pattern / (pattern @ pattern) == pytest.approx(8, rel=0.15)
    assert (wave.std(), source.spatial_filter @ source.pattern) == pytest.approx((1, 1))


@pytest.mark.parametrize("weight", [0.01, 1000])
def test_the_contrast_is_the_papers(weight):
    raw, events, _ = planted_recording(0)
    source = fitted(raw, events, weight=weight)
    wave = source.spatial_filter @ raw.get_data(units="uV")
    before, inside = (
        wave[events[:, :1] + offsets].mean(axis=0)
        for offsets in (np.arange(-64, 1), np.arange(41, 62))
    )
    response = np.abs(inside - before.mean()).sum() - np.abs(before - before.mean()).sum()
    assert source.contrast == pytest.approx(stats.kurtosis(wave) + weight * response, rel=1e-4)


@pytest.mark.parametrize(("p3_uv", "weight"), [(8, 1000), (2, 1000), (0, 1000), (8, 1)])
def test_the_gradient_reaches_what_annealing_does(p3_uv, weight):
    raw, events, _ = planted_recording(1, p3_uv)
    climbed = fitted(raw, events, weight=weight).contrast
    annealed = fitted(raw, events, weight=weight, method="annealing").contrast
    assert 0.99 * climbed < annealed <= climbed


@pytest.mark.slow
def test_in_noise_only_cross_validated_amplitudes_are_zero():
    """Trials lie 8 s apart, the paper's least, so that they share no noise."""
    amplitudes = [amplitudes_uv(seed, 0, n_trials=20, n_channels=8, gap_s=8) for seed in range(150)]
    in_sample, *cross_validated = np.transpose(amplitudes)
    for values in cross_validated:
        assert abs(values.mean()) < 2.5 * stats.sem(values) < in_sample.mean() / 2


def test_a_trial_has_no_say_in_how_it_is_measured():
    """Noise is as likely as its mirror image. If mirroring negates a value, its mean is zero."""
    trials = np.random.default_rng(0).standard_normal((20, 8, 60))
    signs = np.where(np.arange(20) % 5 == 2, -1, 1)
    values = []
    for version in (trials, trials * signs[:, np.newaxis, np.newaxis]):
        separator = Separator(np.concatenate(version, axis=1), slice(40, 50), slice(0, 20))
        waves, peaks, _ = separator.cross_validate(version, slice(30, 60), 5, 0)
        values.append(np.c_[waves[:, 40:50].mean(axis=1), peaks][signs < 0])
    assert np.abs(values[0]).mean() > 0.1
    np.testing.assert_allclose(values[1], -values[0], atol=0.02)


def test_cross_validation_keeps_a_true_p3():
    peaks_uv = [amplitudes_uv(seed, 15, n_trials=100)[2] for seed in range(4)]
    assert np.mean(peaks_uv) == pytest.approx(15, rel=0.1)


def test_what_is_marked_bad_or_not_eeg_has_no_influence():
    raw, events, _ = planted_recording(0)
    raw.set_channel_types({"0": "eog"}).set_annotations(mne.Annotations(10, 2, "BAD movement"))
    raw.info["bads"] = ["3"]
    spoiled = raw.copy()
    spoiled[[0, 3], :] = 1e3 * raw.get_data([3, 0])
    spoiled[:, 1290:1500] = 1.0
    source = fss(spoiled, events)
    assert source.pattern.shape == (15,)
    assert source.pattern[2] == source.spatial_filter[2] == 0
    np.testing.assert_array_equal(source.pattern, fss(raw, events).pattern)


def test_a_cropped_recording_keeps_its_events():
    raw, events, pattern = planted_recording(0)
    assert np.corrcoef(fss(raw.crop(10.6), events).pattern, pattern)[0, 1] > 0.95


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"window": (320, 480)}, "in seconds"),
        ({"window": (0.48, 0.32)}, "start first"),
        ({"baseline": (-0.2, 0.4)}, "must end before"),
        ({"events": [128, 384]}, "MNE events array"),
        ({"events": [[10**7 + at, 0, 1] for at in range(3)]}, "0 of 3"),
        ({"method": "newton"}, "'gradient' or 'annealing'"),
        ({"events": (np.ones((3, 3), int), {"target": 1})}, "give the first"),
        ({"events": [[384, 0, 1]] * 3}, "1 of 1"),
        ({"seed": -1}, "seed"),
        ({"raw": np.zeros((4, 100))}, "mne.io.Raw"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    raw, events, _ = planted_recording(0, n_trials=4)
    with pytest.raises(P3labError, match=message):
        fss(**{"raw": raw, "events": events, **arguments})


def test_a_nan_in_any_channel_counts_as_a_bad_stretch():
    raw, events, pattern = planted_recording(0)
    raw[5, 170:180] = np.nan
    assert np.corrcoef(fss(raw, events).pattern, pattern)[0, 1] > 0.95


def test_a_channel_of_nan_is_named():
    raw, events, _ = planted_recording(0, n_trials=4)
    raw[5, :] = np.nan
    with pytest.raises(P3labError, match="only NaN: 5"):
        fss(raw, events)


def test_the_filter_suits_epochs_that_apply_a_projector():
    raw, events, _ = planted_recording(0)
    raw.info["bads"] = ["3"]
    projected = raw.copy().set_eeg_reference(projection=True, verbose="error")
    expected = fss(raw.set_eeg_reference(verbose="error"), events).spatial_filter
    found = fss(projected, events).spatial_filter
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())
    assert not projected.proj


def test_doubtful_events_are_logged_and_sound_ones_are_not(caplog):
    raw, events, _ = planted_recording(0, n_trials=20)
    fss(raw, events)
    assert not caplog.text
    events[0, 2] = 2
    fss(raw.crop(10.6), events)
    for doubt in ("codes 1, 2", "5 of 20 events lie outside", "only 14 events"):
        assert doubt in caplog.text


def test_annealing_is_the_public_functions_other_search():
    raw, events, _ = planted_recording(0, n_channels=3)
    climbed, annealed = fss(raw, events).pattern, fss(raw, events, method="annealing").pattern
    assert 0 < np.abs(annealed - climbed).max() < 0.02 * np.abs(climbed).max()


def test_flat_eeg_is_refused():
    raw, events, _ = planted_recording(0, n_trials=4)
    raw[:, :] = 0.0
    with pytest.raises(P3labError, match="two independent"):
        fss(raw, events)


def test_what_follows_the_task_or_is_absurd_has_no_influence():
    raw, events, pattern = planted_recording(0)
    junk_v = np.random.default_rng(0).normal(0, 3e-4, (len(raw.ch_names), 4 * raw.n_times))
    junk_v[:, raw.n_times :] = -0.4
    longer = mne.io.RawArray(np.c_[raw.get_data(), junk_v], raw.info, raw.first_samp, verbose=False)
    np.testing.assert_allclose(fss(longer, events).pattern, fss(raw, events).pattern, rtol=1e-9)
    raw[3, 1290:1500] = 1e3 * junk_v[0, :210]
    assert np.corrcoef(fss(raw, events).pattern, pattern)[0, 1] > 0.95
