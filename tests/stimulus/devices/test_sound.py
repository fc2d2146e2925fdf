"""Real sound through PortAudio into a PulseAudio null sink, recorded from its monitor."""

import contextlib
import os
import signal
import time

import numpy as np
import pytest
from scipy.signal import hilbert

from tests.stimulus.null_sink import SFREQ, Monitor
from tests.stimulus.rig import BRIEF_ANALYSIS, Run, preset_stimuli, tones, write_paradigm
from tests.support import refusal, run_p3lab, wait_until

# So long a buffer outlasts any stall of a loaded computer.
PULSE = ("--sound-device", "pulse", "--sound-latency-ms", 400)
# Preset, condition, Hz, duration and ramp in ms, as the papers give them.
PAPERS = {
    "ica-standard": ("auditory-oddball", "standard", 500, 50, 5),
    "ica-target": ("auditory-oddball", "target", 1000, 50, 5),
    "dipoles-standard": ("counting-oddball", "standard", 1000, 70, 10),
    "dipoles-target": ("counting-oddball", "target", 2000, 70, 10),
    "go": ("auditory-go-nogo", "go", 1000, 80, 15),
    "nogo": ("auditory-go-nogo", "nogo", 1500, 80, 15),
}


def pitch_hz(sound):
    return np.abs(np.fft.rfft(sound, SFREQ)).argmax()


@pytest.mark.real_time
def test_the_presets_tones_are_the_papers_and_lie_on_exact_samples(start, tmp_path, sink):
    stimuli = preset_stimuli({name: row[:2] for name, row in PAPERS.items()})
    toml = f"soa_ms = 600\nlead_in_s = 1\n{stimuli}{BRIEF_ANALYSIS}"
    # On a loaded computer the sink's clock may step. The presenter then flags the trials, and
    # such a run says nothing about exact samples.
    for attempt in range(4):
        (folder := tmp_path / str(attempt)).mkdir()
        with Monitor(sink) as monitor:
            run = Run(start, folder, toml, *PULSE, env=sink)
            run.listen().finish()
        if not run.facts["n_flagged"]:
            break
    heard = [(code, stamp_s) for code, stamp_s in run.markers() if code in PAPERS]
    assert len(heard) == len(PAPERS)
    for (code, _), (first, last) in zip(heard, monitor.sounds(), strict=True):
        hz, duration_ms, ramp_ms = PAPERS[code][2:]
        sound = monitor.samples()[first : last + 1]
        assert pitch_hz(sound) == pytest.approx(hz, abs=1)
        assert 1000 * len(sound) / SFREQ == pytest.approx(duration_ms, abs=0.5)
        times_ms = 1000 * np.arange(len(sound)) / SFREQ
        corners_ms = (0, ramp_ms, duration_ms - ramp_ms, duration_ms)
        trapezium = np.interp(times_ms, corners_ms, (0, 0.1, 0.1, 0))
        envelope = np.abs(hilbert(sound, 4 * len(sound)))[: len(sound)]
        np.testing.assert_allclose(envelope, trapezium, atol=0.005)
    assert run.facts["sound"]["has_dac_times"]
    # A loaded computer may hand a tone over late, but the markers must then say so.
    intervals_s = np.diff([first for first, _ in monitor.sounds()]) / SFREQ
    assert np.median(intervals_s) == pytest.approx(0.6, abs=4 / SFREQ)
    assert np.diff([stamp_s for _, stamp_s in heard]) == pytest.approx(intervals_s, abs=0.02)


@pytest.mark.real_time
def test_an_underrun_flags_its_trial(present, sink):
    toml = tones(1, soa_ms=2500).replace("duration_ms = 50", "duration_ms = 2000")
    with Monitor(sink):
        run = present(toml, "--sound-device", "pulse", env=sink).listen()
        run.hear("tone")
        run.child.process.send_signal(signal.SIGSTOP)
        time.sleep(0.6)
        run.child.process.send_signal(signal.SIGCONT)
        assert "ran dry" in run.finish()
    assert run.stamps("flag/underrun") == run.stamps("tone")
    assert [row["flag"] for row in run.rows] == ["underrun"]
    assert run.facts["sound"]["n_underruns"] >= 1


@pytest.mark.real_time
def test_the_calibration_tone_is_steady_at_the_paradigms_level(tmp_path, sink):
    path = write_paradigm(tmp_path, tones(9).replace("tone_hz", "level_db = -26\ntone_hz"))
    with Monitor(sink) as monitor:
        run_p3lab("present", path, "--calibrate", "--duration", 0.5, *PULSE, env=sink)
    [(first, last)] = monitor.sounds()
    sound = monitor.samples()[first:last]
    assert len(sound) / SFREQ == pytest.approx(0.5, abs=0.001)
    assert pitch_hz(sound) == 1000
    assert 20 * np.log10(np.sqrt(2) * sound[441:-441].std()) == pytest.approx(-26, abs=0.05)


@pytest.mark.real_time
def test_devices_are_listed_and_an_unknown_one_is_refused(tmp_path, sink):
    assert ": pulse, ALSA" in run_p3lab("present", "--list-devices", env=sink).stdout
    message = refusal("present", "auditory-oddball", "--sound-device=moon", env=sink, cwd=tmp_path)
    assert "matches no sound devices" in message
    assert "(pulse, ALSA)" in message


@pytest.mark.real_time
def test_a_trigger_box_gets_a_pulse_per_stimulus_and_may_be_pulled_out(present, sink):
    import termios  # Windows has none.

    box, port = os.openpty()
    os.set_blocking(box, False)
    received = bytearray()

    def has_received(n_bytes):
        with contextlib.suppress(BlockingIOError):
            received.extend(os.read(box, 100))
        return len(received) >= n_bytes

    # 10 and 13 would be changed on their way if the port were left as a text terminal.
    other = "[stimuli.other]\ncount = 500\ntone_hz = 500\nduration_ms = 50\ntrigger = 13\n"
    toml = tones(500, 200, tables=other).replace("tone_hz = 1000", "tone_hz = 1000\ntrigger = 10")
    with Monitor(sink):
        flags = ("--sound-device", "pulse", "--trigger-port", os.ttyname(port))
        flags += ("--trigger-baud", 2_000_000)
        run = present(toml, *flags, env=sink).listen()
        wait_until(lambda: has_received(13))
        assert termios.tcgetattr(port)[5] == termios.B2000000
        os.close(port)
        os.close(box)
        run.child.wait_for("The trigger box failed")
        run.hear("tone", len(run.codes("tone")) + 1)
        run.child.process.send_signal(signal.SIGINT)
        run.finish(exit_code=130)
    codes = [{"tone": 10, "other": 13}[row["trial_type"]] for row in run.rows[:6]]
    assert set(codes) == {10, 13}
    assert list(received[:13]) == [0, *(byte for code in codes for byte in (code, 0))]
    assert run.facts["triggers"]["n_failed"] >= 1
