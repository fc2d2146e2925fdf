import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from offline.dipoles import fit_p3_dipoles
from offline.dipoles.fit import PAPER_RULES, fit_average, noise_of_mean
from offline.head.electrodes import lead_field
from offline.head.template import template_head
from p3core.errors import P3labError
from tests.offline.head.sphere import bump, fields_uv, info_of, mni_mm

CAP = "nuamps-40"
TIMES_MS = np.arange(-200, 800, 4.0)
FRONTAL, PARIETAL = ((0, 32, 18), (0, 0.7, 1)), ((0, -28, 22), (0, -0.45, 1))


def average(*sources, noise_uv=0.05, cap=CAP):
    """Each source is (offset in mm, orientation, peak in ms, SD in ms, moment in nA·m)."""
    offsets_mm, orientations, *_ = zip(*sources, strict=True)
    waves_nam = [nam * bump(TIMES_MS, peak_ms, sd_ms) for *_, peak_ms, sd_ms, nam in sources]
    data_uv = fields_uv(cap, offsets_mm, orientations) @ waves_nam
    data_uv += np.random.default_rng(0).normal(0, noise_uv, data_uv.shape)
    return mne.EvokedArray(1e-6 * data_uv, info_of(cap), -0.2, verbose="error")


def both(ratio=1.0, **options):
    return average((*FRONTAL, 305, 30, 100 * ratio), (*PARIETAL, 355, 45, 100), **options)


def models(evoked, trials_v=None):
    return fit_average(evoked, template_head(), PAPER_RULES, trials_v)


@pytest.mark.parametrize("ratio", [0.3, 4.8])
def test_in_the_true_head_extreme_ratios_are_recovered(ratio):
    head, places_mm = template_head(), np.array([[0, 20, 30], [0, -50, 35]])
    gains = lead_field(info_of(CAP), head)[1].gains(head.from_mni_mm(places_mm))
    fields_v = 100e-9 * (gains * [[0, 0.6 * ratio, 0.8 * ratio], [0, -0.6, 0.8]]).sum(axis=2)
    data_v = fields_v @ [bump(TIMES_MS, 304, 30), bump(TIMES_MS, 356, 45)]
    fit = fit_p3_dipoles(mne.EvokedArray(data_v, info_of(CAP), -0.2, verbose="error"))
    assert (fit.p3a.latency, fit.p3b.latency) == pytest.approx((0.304, 0.356), abs=0.005)
    assert fit.p3a.amplitude / fit.p3b.amplitude == pytest.approx(ratio, rel=0.15)
    assert fit.p3b.amplitude == pytest.approx(100e-9, rel=0.15)


@pytest.mark.parametrize("cap", ["synamps-19", CAP, "egi-129"])
@pytest.mark.parametrize("ratio", [1, 2])
def test_overlapping_components_are_told_apart_in_another_head(ratio, cap):
    fit = models(both(ratio, cap=cap)).combined
    p3a, p3b = fit.components["P3a"], fit.components["P3b"]
    assert (fit.n_accepted_dipoles, fit.reasons) == (2, {})
    assert fit.residual_variance < 0.02
    assert (p3a.latency_ms, p3b.latency_ms) == pytest.approx((305, 355), abs=12)
    assert p3a.amplitude_nam / p3b.amplitude_nam == pytest.approx(ratio, rel=0.35)
    assert p3b.amplitude_nam == pytest.approx(100, rel=0.4)
    assert np.linalg.norm(p3b.mni_mm - mni_mm(PARIETAL[0])) < 20


@pytest.mark.parametrize(("source", "found"), [(FRONTAL, "P3a"), (PARIETAL, "P3b")])
def test_one_source_is_one_component(source, found):
    fit = fit_p3_dipoles(average((*source, 332, 40, 100)))
    peaks = {"P3a": fit.p3a, "P3b": fit.p3b}
    assert peaks.pop(found).latency == pytest.approx(0.332)
    assert peaks == dict.fromkeys(fit.reasons)


def test_one_dipole_that_turns_shows_both_components():
    place = (0, 0, 20)
    fit = models(average((place, (0, 0.8, 1), 272, 20, 100), (place, (0, -0.8, 1), 372, 20, 100)))
    latencies_ms = [found.latency_ms for found in fit.one_dipole.components.values()]
    assert sorted(latencies_ms) == pytest.approx([272, 372], abs=8)
    p3a, p3b = (fit.combined.components[name] for name in ("P3a", "P3b"))
    assert p3a.amplitude_nam / p3b.amplitude_nam == pytest.approx(1, abs=0.2)


def test_crossed_dipoles_are_not_accepted():
    front, back = ((0, 35, 0), (0, -1, 1), 360, 30, 200), ((0, -35, 0), (0, 1, 0.9), 290, 30, 200)
    fit = models(average(front, back))
    assert "crossed" in fit.two_dipoles.reasons["P3b"]
    assert fit.combined.n_accepted_dipoles != 2


def test_two_sources_with_one_time_course_are_functionally_the_same():
    fit = models(average((*FRONTAL, 332, 40, 60), (*PARIETAL, 332, 40, 100)))
    assert "functionally the same" in fit.two_dipoles.reasons["P3a"]
    assert (fit.combined.n_accepted_dipoles, len(fit.combined.components)) == (1, 1)


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ((*FRONTAL, 320, 40, -100), "frontal negativity"),
        (((0, -55, 0), (0, -1, 0), 320, 40, 100), "most positive at O"),
        (((55, 0, 0), (1, 0, 0), 320, 40, 100), "most positive at T8"),
        ((*PARIETAL, 470, 70, 100), "no peak from 250 to 400 ms"),
    ],
)
def test_other_activity_is_not_identified_and_the_reason_is_given(source, reason):
    fit = fit_p3_dipoles(average(source))
    assert (fit.p3a, fit.p3b, fit.n_dipoles) == (None, None, 0)
    assert reason in fit.reasons["P3b"]


def test_a_wider_window_finds_a_late_p3b():
    fit = fit_p3_dipoles(average((*PARIETAL, 472, 70, 100)), (0.25, 0.6))
    assert fit.p3b.latency == pytest.approx(0.472, abs=0.004)


def test_a_poor_fit_is_not_accepted():
    fit = fit_p3_dipoles(both(noise_uv=6))
    assert fit.residual_variance > 0.25
    assert (fit.p3a, fit.p3b) == (None, None)
    assert "residual variance" in fit.reasons["P3a"]


@pytest.mark.parametrize("n_rejected", [0, 3])
def test_a_peak_that_the_trials_do_not_share_is_too_faint(n_rejected):
    evoked = both()
    sizes = np.random.default_rng(0).standard_normal((20, 1, 1))
    sizes -= sizes.mean()
    for spread, n_found in ((0.2, 2), (10, 0)):
        trials_v = (1 + spread * sizes) * evoked.data
        trials_v[:n_rejected, 0] = trials_v[:, 1 : 1 + n_rejected] = np.nan  # By channel.
        fit = models(evoked, trials_v).combined
        assert len(fit.components) == n_found
    assert "too faint" in fit.reasons["P3b"]


def test_the_noise_is_the_standard_error_also_of_channels_with_fewer_trials():
    trials_v = np.random.default_rng(0).standard_normal((12, 3, 5))
    trials_v[:4, 1] = np.nan
    expected = (stats.sem(trials_v, nan_policy="omit") ** 2).mean(axis=1)
    np.testing.assert_allclose(noise_of_mean(trials_v).diagonal(), expected)


def test_reference_order_and_bad_channels_do_not_matter():
    evoked = both()
    expected = fit_p3_dipoles(evoked.copy().drop_channels(["F3"]))
    evoked.data -= evoked.get_data("Cz")
    evoked.data[evoked.ch_names.index("F3")] = np.nan
    evoked.info["bads"] = ["F3"]
    before = evoked.reorder_channels(evoked.ch_names[::-1]).data.copy()
    fit = fit_p3_dipoles(evoked)
    assert (fit.p3a.latency, fit.p3b.latency) == (expected.p3a.latency, expected.p3b.latency)
    assert fit.p3b.amplitude == pytest.approx(expected.p3b.amplitude, rel=1e-3)
    np.testing.assert_array_equal(evoked.data, before)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda evoked: fit_p3_dipoles([evoked]), "one mne.Evoked"),
        (lambda evoked: fit_p3_dipoles(evoked, (250, 400)), "in seconds"),
        (lambda evoked: fit_p3_dipoles(evoked.crop(tmax=0.3)), "not inside"),
        (lambda evoked: fit_p3_dipoles(evoked.pick(["Fz", "Cz", "Pz"])), "needs 16"),
        (lambda evoked: fit_p3_dipoles(evoked.apply_function(lambda x: x * np.nan, "C3")), "at C3"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(P3labError, match=message):
        call(both())


@pytest.mark.parametrize("factor", [1e6, 1e3, 1e-3, 1e-6, 0])
def test_another_unit_than_volts_is_refused(factor):
    with pytest.raises(P3labError, match="in volts"):
        fit_p3_dipoles(both().apply_function(lambda x: x * factor))


def test_doubts_are_logged_and_a_sound_average_raises_none(caplog):
    evoked = both().set_eeg_reference(projection=True, verbose="error").apply_proj(verbose="error")
    fit_p3_dipoles(evoked)
    assert not caplog.text
    evoked.rename_channels({"F3": "unknown"}).nave = 5
    evoked.data += evoked.data[:, [138]]
    noise = evoked.copy().crop(tmax=0).apply_function(lambda x: x - x.mean())
    evoked.add_proj(mne.compute_proj_evoked(noise, n_eeg=1, verbose="error"), verbose="error")
    fit_p3_dipoles(evoked.apply_proj(verbose="error"))
    for doubt in ("scalp: unknown", "only 5 trials", "SSP projectors", "apply_baseline"):
        assert doubt in caplog.text


def test_kaysers_grand_average_has_a_p3b_at_its_pz_peak(data_folder):
    table = pd.read_csv(data_folder / "kayser_grand_average" / "targets.csv")
    info = mne.create_info(list(table), 200, "eeg")
    fit = fit_p3_dipoles(mne.EvokedArray(1e-6 * table.to_numpy().T, info, verbose="error"))
    assert (fit.p3a, fit.n_dipoles) == (None, 1)
    assert fit.p3b.latency == pytest.approx(table["PZ"].argmax() / 200)
    assert fit.residual_variance < 0.06


@pytest.mark.parametrize(("number", "in_usual_window"), [(15, False), (16, False), (17, True)])
def test_erp_cores_visual_p3b_needs_a_wider_window(data_folder, number, in_usual_window):
    path = data_folder / "erpcore_p3_evoked" / f"sub-{number:03}_ses-P3_task-P3_ave.fif"
    targets = mne.read_evokeds(path, 0, verbose="error")
    assert (fit_p3_dipoles(targets).p3b is not None) == in_usual_window
    wide = fit_p3_dipoles(targets, (0.25, 0.6))
    assert wide.p3a is None
    assert 0.39 < wide.p3b.latency < 0.53
