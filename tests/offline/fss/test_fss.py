import mne
import numpy as np
import pytest
from scipy import stats

from offline.fss import fss
from offline.fss.separation import Separator
from p3core.errors import P3labError
from tests.offline.fss.planted import amplitudes_uv, planted_recording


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
    fitted, unseen = (events[half] for half in halves[::order])
    epochs = mne.Epochs(raw, unseen, tmin=-0.5, tmax=0.48, preload=True, verbose="error")
    amplitudes = epochs.get_data(tmin=0.32).mean(axis=2)
    midline = amplitudes[:, [raw.ch_names.index(name) for name in ("Fz", "Cz", "Pz")]]
    source = amplitudes @ fss(raw, fitted).spatial_filter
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
    source = fss(raw, events, weight=weight)
    wave = source.spatial_filter @ raw.get_data()
    before, inside = (
        wave[events[:, :1] + offsets].mean(axis=0)
        for offsets in (np.arange(-64, 1), np.arange(41, 62))
    )
    response = np.abs(inside - before.mean()).sum() - np.abs(before - before.mean()).sum()
    assert source.contrast == pytest.approx(stats.kurtosis(wave) + weight * response, rel=1e-4)


@pytest.mark.parametrize(("p3_uv", "weight"), [(8, 1000), (2, 1000), (0, 1000), (8, 1)])
def test_the_gradient_reaches_what_annealing_does(p3_uv, weight):
    raw, events, _ = planted_recording(1, p3_uv)
    climbed = fss(raw, events, weight=weight).contrast
    annealed = fss(raw, events, weight=weight, method="annealing").contrast
    assert 0.99 * climbed < annealed <= climbed


def test_in_noise_only_cross_validated_amplitudes_are_zero():
    """Trials lie 8 s apart, the paper's least, so that they share no noise."""
    amplitudes = [amplitudes_uv(seed, 0, n_trials=20, n_channels=8, gap_s=8) for seed in range(150)]
    fitted, *cross_validated = np.transpose(amplitudes)
    for values in cross_validated:
        assert abs(values.mean()) < 2.5 * stats.sem(values) < fitted.mean() / 2


def test_a_trial_has_no_say_in_how_it_is_measured():
    """Noise is as likely as its mirror image. If mirroring negates a value, its mean is zero."""
    trials = np.random.default_rng(0).standard_normal((20, 8, 60))
    signs = np.where(np.arange(20) % 5 == 2, -1, 1)
    values = []
    for version in (trials, trials * signs[:, np.newaxis, np.newaxis]):
        separator = Separator(np.concatenate(version, axis=1), slice(40, 50), slice(0, 20))
        values.append(
            np.array(separator.cross_validate(version, slice(30, 60), 5, 0))[:, signs < 0]
        )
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
        ({"events": [[10**7, 0, 1]] * 3}, "0 of 3"),
        ({"method": "newton"}, "'gradient' or 'annealing'"),
        ({"weight": 0}, "above 0"),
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


def test_flat_eeg_is_refused():
    raw, events, _ = planted_recording(0, n_trials=4)
    raw[:, :] = 0.0
    with pytest.raises(P3labError, match="two independent"):
        fss(raw, events)
