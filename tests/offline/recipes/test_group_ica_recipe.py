import html

import mne
import nibabel
import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from offline.group_ica import group_ica
from offline.head.choice import HeadChoice
from offline.head.cortex import cortex
from offline.head.electrodes import lead_field
from offline.recipes.group_ica.contrast import stretches
from offline.recipes.group_ica.trials import matched_count
from offline.recipes.group_ica.voxels import log_images, map_currents, segments_of
from offline.statistics.permutation import max_test, null_maxima
from offline.study.settings import build_study
from p3core.errors import P3labError
from p3core.positions import info_to_layout
from tests.offline.cohorts import read, report_text, small_cohort
from tests.offline.group_ica import dipole_cohort as planted
from tests.offline.head.sphere import info_of, mni_mm
from tests.offline.recipes.thrift import built_once, run

PLACE = ["x_mm", "y_mm", "z_mm"]
SEXES = ["F", "f", "m", "Male", "female", "M", "F", "m", "n/a", "m"] * 2
QUICK = {"n_components": 3, "n_runs": 8, "n_permutations": 999}


def run_planted(folder):
    """Return the outcome, and each participant's true P3 at Pz against the mastoids."""
    rng = np.random.default_rng(0)
    (data := folder / "data").mkdir()
    info, rows, true_uv = info_of(planted.CAP, planted.SFREQ), [], []
    codes = 2 - planted.IS_TARGET
    events = np.column_stack([200 * np.arange(len(codes)), 0 * codes, codes])
    for number in range(20):
        trials_uv, p3_uv = planted.trials_uv(rng, 0.5 * (number % 2))
        names = {"target": 1, "standard": 2}
        epochs = mne.EpochsArray(1e-6 * trials_uv, info, events, -0.2, names, verbose="error")
        epochs.save(data / f"s{number}-epo.fif", verbose="error")
        true_uv.append(p3_uv[info.ch_names.index("Pz")])
        group, rt_ms = ("young", "older")[number % 2], 500 - 10 * true_uv[-1]
        rows.append(f"s{number}\t{group}\ts{number}-epo.fif\t{rt_ms if number else '900+'}")
        rows[-1] += f"\t{300 + 7 * number % 11}\t{SEXES[number]}\n"
    (data / "participants.tsv").write_text(
        "participant_id\tgroup\tfile\tcpt\tsrt\tSex\n" + "".join(rows)
    )
    settings = {
        "group-ica": QUICK | {"rt_columns": ["CPT", "srt"], "sources": {"window_ms": [320, 400]}},
        "preprocessing": {
            "ocular": "none",
            "highpass_hz": 0,
            "lowpass_hz": 0,
            "reject": {"step_uv": 0},
        },
    }
    return run(folder, data, "group-ica", **settings), np.array(true_uv)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return built_once(tmp_path_factory, "group-ica", run_planted)


@pytest.mark.slow
def test_the_p3_is_the_one_p3_like_component_with_everybodys_own_amplitude(study):
    outcome, true_uv = study
    components = read(outcome, "group-ica/components").set_index("component")
    (name,) = components.index[components["is_p3_like"]]
    assert components.loc[name, "peak_ms"] == pytest.approx(360, abs=8)
    assert components.loc[name, "iq"] > 0.8
    assert components.loc[name, "cluster_size"] == QUICK["n_runs"]
    assert read(outcome, "group-ica/orders")["n_components"].tolist() == [2, 3, 4]
    peaks = read(outcome, "group-ica/peaks").query(f"component == '{name}'")
    np.testing.assert_allclose(peaks["peak_uv"], true_uv, rtol=0.2)
    saved = mne.read_evokeds(
        outcome.folder / f"group-ica/{name}-ave.fif", "s3/target", verbose=False
    )
    assert 1e6 * saved.get_data("Pz").max() == pytest.approx(peaks["peak_uv"].iloc[3], rel=1e-5)
    assert 1e6 * saved.get_data("Cz", tmin=0.08, tmax=0.13).min() > -1  # The N1 has -8 µV there.


@pytest.mark.slow
def test_the_planted_group_difference_is_found_near_its_place(study):
    outcome, _ = study
    tests = read(outcome, "group-ica/voxel_tests")
    best = tests.loc[tests["t"].idxmax()]
    rise = read(outcome, "group-ica/differences").query("t > 0").iloc[0]
    error_mm = np.linalg.norm(rise[PLACE] - mni_mm(planted.EXTRA_MM))
    assert best["p"] <= rise["p"] <= 0.01
    assert error_mm < 25
    assert best["region"].endswith("_L")
    assert read(outcome, "group-ica/regions")["t"].max() == best["t"]
    image = nibabel.load(outcome.folder / f"group-ica/images/{best['component']}-t.nii.gz")
    assert image.get_fdata().max() == pytest.approx(best["t"], rel=1e-5)
    source = read(outcome, "group-ica/sources").set_index("component").loc[best["component"]]
    assert np.linalg.norm(source[PLACE] - mni_mm(planted.P3_MM)) < 25


@pytest.mark.slow
def test_response_times_come_from_the_table(study):
    outcome, _ = study
    row, other = read(outcome, "group-ica/correlations").itertuples()
    assert [row.p_bonferroni, other.p_bonferroni] == pytest.approx(
        multipletests([row.p, other.p], method="bonferroni")[1], rel=1e-6, abs=0
    )
    assert (row.response_time, row.n) == ("CPT", 19)
    assert row.rho < -0.7
    assert read(outcome, "group-ica/response_times")["n"].tolist() == [19, 20]


@pytest.mark.slow
def test_the_tests_by_sex(study):
    outcome, _ = study
    shares = read(outcome, "group-ica/sex_shares").squeeze()
    counts = [[6, 2], [2, 8]]
    assert shares["chi2"] == pytest.approx(18 * (6 * 8 - 2 * 2) ** 2 / (8 * 10 * 8 * 10))
    assert shares["p_exact"] == pytest.approx(stats.fisher_exact(counts).pvalue)
    frames = read(outcome, "group-ica/sex_frames").set_index("group")
    assert frames[["n_first", "n_second"]].to_numpy().tolist() == [[8, 10], *counts]
    row, cohort = frames.loc["all participants"], outcome.cohort
    at = np.abs(cohort.times_ms - row["peak_ms"]).argmin()
    power_uv = np.array(
        [one.epochs_uv("target")[..., at].mean(0).std() for one in cohort.participants]
    )
    female, male = (power_uv[[sex[0].lower() == letter for sex in SEXES]] for letter in "fm")
    expected = stats.ttest_ind(female, male, equal_var=False).statistic
    assert row["peak_t"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_the_current_density_has_its_unit(study):
    """Times the voxels' volume, the densities are dipoles that give the scalp map back."""
    outcome, _ = study
    cohort, source = outcome.cohort, read(outcome, "group-ica/sources").set_index("component")
    p3 = read(outcome, "group-ica/components").query("is_p3_like").squeeze()
    patterns = read(outcome, "group-ica/patterns").query("component == @p3.component")
    field_uv = patterns.groupby("channel", sort=False)["weight_uv"].mean()
    field_uv = (field_uv * p3["peak_uv"] / field_uv[p3["channel"]]).to_numpy()
    job = HeadChoice(), field_uv[None, None]
    a_per_m2 = map_currents(job, cohort.participants[0].layout, 0.01)[0, 0]
    picks, field = lead_field(cohort.info, HeadChoice().load())
    gains = field.gains(field.head.pull_inside(field.head.from_mni_mm(cortex().mni_mm)))
    again_uv = 1e6 * np.tensordot(gains, a_per_m2 * 0.005**3)
    np.testing.assert_allclose(again_uv, field_uv[picks] - field_uv[picks].mean(), 0.05, 0.1)
    largest = np.linalg.norm(a_per_m2, axis=1).max()
    assert source.loc[p3.component, "density_ma_per_m2"] == pytest.approx(1e3 * largest, rel=1e-4)
    image = nibabel.load(outcome.folder / "group-ica/images/components.nii.gz").get_fdata()
    assert image[..., p3.name].max() == pytest.approx(largest, rel=1e-4)


@pytest.mark.slow
def test_voxel_tests_hold_their_error_rate_on_null_cohorts():
    """ICA is blind to the labels, so each relabelling of a cohort is another null experiment."""
    rng, layout = np.random.default_rng(1), info_to_layout(info_of(planted.CAP))
    n_errors, n_uncorrected = 0, 0
    for _ in range(4):
        subjects = [planted.trials_uv(rng, 0)[0] for _ in range(16)]
        ica = group_ica(subjects, 2, 2)
        currents = map_currents((HeadChoice(), ica.patterns.mT), layout, 0.01)[:, 0, ::4]
        courses = np.einsum("sc,sct->st", ica.filters[:, 0], np.mean(subjects, axis=1))
        images = log_images(currents, courses, [slice(66, 69), slice(69, 72)], normalise=False)
        for seed in range(75):
            first, second = np.split(rng.permutation(images), [7])
            test = max_test(first, second, null_maxima(range(199), first, second, seed))
            n_errors += test.p.min() <= 0.05
            n_uncorrected += np.abs(test.t).max() > stats.t.isf(0.025, 14)
    low, high = stats.binom.interval(0.99, 300, 0.05)
    assert low <= n_errors <= high < n_uncorrected


def test_normalised_images_ignore_strength():
    currents = np.random.default_rng(0).standard_normal((1, 50, 3)) * [[[1]], [[3]]]
    courses, segments = np.ones((2, 4)), [slice(0, 4)]
    np.testing.assert_allclose(
        np.diff(log_images(currents, courses, segments, False), axis=0), np.log(9)
    )
    np.testing.assert_allclose(*log_images(currents, courses, segments, True), atol=1e-12)


def test_segments_cover_each_stretch():
    is_set = np.isin(np.arange(30), [0, *range(9, 30)])
    assert stretches(is_set) == [slice(0, 1), slice(9, 30)]
    assert segments_of(is_set, 10) == [slice(0, 1), slice(9, 20), slice(20, 30)]


@pytest.mark.parametrize(("noise_ratio", "expected"), [(1, 50), (2, 200), (0.1, 1), (10, 280)])
def test_baseline_noise_is_matched(noise_ratio, expected):
    rng = np.random.default_rng(0)
    frequent_uv = noise_ratio * rng.normal(1, 0.03, (40, 1)) / np.sqrt(np.arange(1, 281))
    assert matched_count(np.full(40, 50**-0.5), frequent_uv) == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
def test_recordings_with_fixed_trial_counts_and_too_few_channels(tmp_path):
    data = small_cohort(tmp_path / "data", n_per_group=2, n_trials=50)
    table = (data / "participants.tsv").read_text()
    raw = mne.io.read_raw(data / "sub-004_eeg.fif", preload=True, verbose="error")
    raw.crop(tmax=0.75 * raw.times[-1]).save(data / "short_eeg.fif", verbose="error")
    (data / "participants.tsv").write_text(table.replace("sub-004_eeg", "short_eeg"))
    own = QUICK | {"n_trials": {"standard": 34, "Target": 6}, "back_reconstruction": "exact"}
    dropped = ["Fp1", "Fp2", "F7", "F8", "T7", "T8"]
    settings = {"group-ica": own | {"order_range": 0}, "preprocessing": {"drop_channels": dropped}}
    outcome = run(tmp_path, data, "group-ica", trials={"min_trials": 1}, **settings)
    # The table no longer lists the uncropped file, which the study says too.
    assert [left.participant_id for left in outcome.left_out] == ["sub-004_eeg.fif", "sub-004"]
    report = report_text(outcome)
    assert "no eLORETA images" in report
    assert "no group tests" in report
    assert "The average of 'target' by group" in html.unescape(report)
    assert read(outcome, "group-ica/correlations")["n"].eq(3).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"components": [11]}, "from 1 to n_components"),
        ({"groups": "older"}, "two groups"),
        ({"n_permutations": 50}, "Raise n_permutations"),
        ({"n_runs": 5000}, "n_runs"),
        ({"p3_window_ms": [0.2, 0.52]}, "milliseconds"),
    ],
)
def test_bad_settings_are_refused(tmp_path, settings, message):
    with pytest.raises(P3labError, match=message):
        build_study(
            {"recipe": "group-ica", "data": ".", "group-ica": settings}, tmp_path / "s.toml"
        )
