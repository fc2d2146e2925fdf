import numpy as np
import pytest
from PySide6.QtCore import Qt

from p3core import protocol
from p3core.announcement import Announcement
from p3core.trials.markers import Marker
from tests.online.dashboard.planted import SFREQ, empty_analysis, planted_analysis, tell
from tests.templates import SAMPLE


def in_window(panel, name):
    times_ms, values_uv = panel.waves[name][0].getData()
    return values_uv[(times_ms >= 300) & (times_ms <= 500)].mean()


def cell(panel, row, column):
    return panel.rows.itemAtPosition(row, column).widget().text()


def alpha_uv(size_uv, duration_s=1):
    wave_uv = size_uv * np.sin(2 * np.pi * 10 * np.arange(duration_s * SFREQ) / SFREQ)
    return np.outer([0.5, 1, 1.5, 0.2, 0.2, 0], wave_uv)


def test_the_first_page_shows_the_planted_waves(operator, qtbot):
    analysis = planted_analysis()
    averages, difference, scalp, _ = operator.open_page("P3", analysis)
    assert in_window(averages, "target") == pytest.approx(10, abs=0.2)
    assert in_window(averages, "standard") == pytest.approx(0, abs=0.2)
    assert in_window(difference, "difference") == pytest.approx(10, abs=0.2)
    assert difference.peak.getData()[0] == [400]
    error_band = averages.waves["target"][1].polygon()
    edges_uv = [point.y() for point in error_band if 340 < point.x() < 350]
    assert np.ptp(edges_uv) == pytest.approx(2 * 0.45, abs=0.2)

    row, column = np.unravel_index(scalp.map.grid_uv.argmax(), (40, 40))
    assert 25 < row < 33  # Behind the vertex,
    assert 17 < column < 22  # on the midline.
    assert scalp.map.grid_uv[20, [0, -1]] == pytest.approx([4, -4], abs=0.7)

    qtbot.keyClick(operator.window.results.channel, Qt.Key.Key_Up)
    operator.watch(analysis)
    assert averages.caption.text().startswith("Cz")
    assert in_window(averages, "target") == pytest.approx(6, abs=0.2)
    operator.watch(planted_analysis(bad_channels="T8"))
    assert averages.caption.text().startswith("Cz")
    assert scalp.map.grid_uv.min() > 0


def test_the_first_page_shows_each_band_now_and_the_gate(operator):
    analysis = planted_analysis()
    analysis.announcement = Announcement(gate_band="alpha")
    analysis.add(alpha_uv(20))
    tell(analysis, protocol.GATE_ARMED + "level=high&low_uv=3&high_uv=12.5")
    bands = operator.open_page("P3", analysis)[-1]
    alpha = bands.columns["alpha"]
    assert alpha.title.text() == f"alpha {analysis.engine.latest_bands_uv()['alpha']:.0f} µV"
    assert alpha.rank.text().startswith("high in")
    assert len(alpha.course.standing.course_uv) == 58
    assert np.unravel_index(alpha.map.grid_uv.argmax(), (40, 40))[0] > 25
    assert (alpha.gauge.thresholds_uv(), bands.columns["beta"].gauge.thresholds_uv()) == (
        (3, 12.5),
        (),
    )
    assert "high &gt; 12.5 µV · waiting for high" in bands.key.text()
    analysis.add(alpha_uv(0))
    operator.watch(analysis)
    assert alpha.rank.text().startswith("low in")
    operator.window.results.set_live(False)
    operator.window.results.redraw_one(analysis)
    assert alpha.title.text() == "alpha –"


def test_without_conditions_only_the_bands_are_shown_with_a_range_of_their_own(operator):
    analysis, results = empty_analysis(conditions={}), operator.window.results
    for size_uv in range(1, 13):
        analysis.add(alpha_uv(size_uv))
        results.redraw_one(analysis)
    assert [panel.isHidden() for panel in results.pages["P3"]] == [True, True, True, False]
    assert all(tab.isHidden() for tab in results.tabs.values())
    assert results.pages["P3"][-1].columns["alpha"].rank.text().startswith("high in")


def test_the_midline_sites_share_a_scale_beside_the_single_trials(operator):
    *panels, image = operator.open_page("Fz Cz Pz", planted_analysis())
    assert [in_window(panel, "target") for panel in panels] == pytest.approx([2, 6, 10], abs=0.2)
    assert len({tuple(panel.plot.viewRange()[1]) for panel in panels}) == 1
    assert len(image.image.image) == 20
    red, _, blue = image.image.image[:, 55].T
    assert (red > blue).all()


def test_the_prestimulus_page_shows_both_slopes(operator):
    analysis = planted_analysis()
    operator.watch(analysis)
    effects, levels, scatter, slope = operator.open_page("Prestimulus", analysis)
    thirds_uv = [in_window(levels, name) for name in ("low", "middle", "high")]
    assert thirds_uv == pytest.approx([7.95, 10, 12.05], abs=0.3)
    band_uv, p3_uv = scatter.dots.getData()
    counts, slopes = slope.uncontrolled.getData()
    expected = [np.polyfit(band_uv[:n], p3_uv[:n], 1)[0] for n in counts.astype(int)]
    assert slopes == pytest.approx(expected)
    controlled = analysis.answers.effect("alpha").controlled.value
    assert slope.curve.getData()[1][-1] == pytest.approx(controlled)
    assert [cell(effects, 3, column)[:5] for column in range(3)] == [
        *("alpha", f"{controlled:+.2f}", f"{expected[-1]:+.2f}")
    ]
    assert "the control" in effects.sentence.text()

    operator.window.results.band.setCurrentText("beta")
    operator.watch(analysis)
    assert "beta" in levels.caption.text()
    assert slope.uncontrolled.getData()[1][-1] != pytest.approx(expected[-1])


def test_a_closed_loop_gets_a_page(operator):
    analysis = planted_analysis()
    operator.watch(analysis)
    assert operator.window.results.tabs["Closed loop"].isHidden()
    analysis.announcement = Announcement(gate_band="alpha")
    for trial in analysis.answers.trials_with("alpha"):
        gate = "high" if trial.p3_uv > 10 else "low"
        analysis.add(Marker(protocol.GATE + gate, trial.onset_s, trial.sample))
    operator.watch(analysis)
    contrasts, trials, blanks = operator.open_page("Closed loop", analysis)
    assert in_window(trials, "high") - in_window(trials, "low") == pytest.approx(3.2, abs=0.3)
    assert (cell(contrasts, 1, 1), cell(contrasts, 1, 2)[:3]) == ("–", "+3.")
    assert "uncontrolled" in contrasts.sentence.text()
    assert not blanks.waves


def test_panels_are_redrawn_one_at_a_time_and_only_after_a_trial(operator):
    analysis, results = planted_analysis(), operator.window.results
    operator.watch(analysis)
    tell(analysis, "target")
    assert not results.redraw_one(analysis)
    analysis.add(np.random.default_rng(0).normal(size=(6, SFREQ)))
    assert [results.redraw_one(analysis) for _ in range(5)] == [True] * 4 + [False]


def test_candidates_have_a_tile_and_the_likeliest_stands_out(operator):
    analysis = planted_analysis(conditions={}, candidates=["standard", "target"], template=SAMPLE)
    operator.watch(analysis)
    assert operator.tile("Which one?")[:2] == ["target", "target: over 99 %"]
    assert operator.window.figures.tiles["Is there a P3?"].isHidden()
    assert list(operator.window.results.pages["P3"][0].waves) == ["standard", "target"]
    assert operator.tile("P3")[1].startswith("target at Pz")
