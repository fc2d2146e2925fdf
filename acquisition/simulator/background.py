"""Ongoing activity: a 1/f background, delta and alpha rhythms, sensor noise and mains hum."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from acquisition.simulator.head import CENTRE_M, LANDMARKS, Head, unit_vectors
from acquisition.simulator.traits import Traits
from p3core.arrays import FloatArray
from p3core.channels import MIDLINE
from p3core.positions import template_positions
from p3core.settings import Interval
from p3core.signal.bands import band_amplitude, n_prestimulus_samples

_N_DIPOLES = 400
_MAX_MODES = 48
_EXPONENT = 1.2  # Power falls as 1 / f ** this.
_POLES_HZ = 0.4 * 4.0 ** np.arange(5)
_DELTA_BAND_HZ = (1.0, 3.0)
_ALPHA_HALF_WIDTH_HZ = 0.6  # Noise this narrow waxes and wanes over about a second.
_ALPHA = 2  # Its place among the noises.
_BURSTS_PER_S = 0.4
_BURST_RISE_S = 0.15
_WAXING_S = 10.0
# One delta and two alpha dipoles, from the sphere's centre.
_RHYTHM_OFFSETS_M = np.array([[0, 0.005, 0.025], [-0.02, -0.05, 0.015], [0.02, -0.05, 0.015]])


class _ColouredNoise:
    """Filtered white noise, of unit RMS from 0.5 to 30 Hz, mixed into the leads."""

    def __init__(
        self, gains: FloatArray, sos: FloatArray, sfreq: float, rng: np.random.Generator
    ) -> None:
        frequencies_hz = np.arange(0.5, min(30, sfreq / 2), 0.02)
        response = signal.freqz_sos(sos, frequencies_hz, fs=sfreq)[1]
        self._gains = gains / np.sqrt((np.abs(response) ** 2).sum() * 0.02 / (sfreq / 2))
        self._sos = sos
        self._state = np.zeros((len(sos), gains.shape[1], 2))
        self._rng = rng

    def read(self, n_times: int) -> FloatArray:
        # Drawn sample by sample, so that the chunk size does not change the values.
        white = self._draw((n_times, self._gains.shape[1])).T
        coloured, self._state = signal.sosfilt(self._sos, white, zi=self._state)
        return self._gains @ coloured

    def _draw(self, shape: tuple[int, int]) -> FloatArray:
        return self._rng.standard_normal(shape)


class _Bursts(_ColouredNoise):
    """Rare negative impulses of exponential size, each drawn out into a slow wave."""

    def __init__(self, gains: FloatArray, sfreq: float, rng: np.random.Generator) -> None:
        pole = np.exp(-1 / (_BURST_RISE_S * sfreq))
        super().__init__(gains, signal.zpk2sos([], [pole, pole], 1), sfreq, rng)
        self._chance = _BURSTS_PER_S / sfreq

    def _draw(self, shape: tuple[int, int]) -> FloatArray:
        sizes = np.log(self._chance / np.minimum(1 - self._rng.random(shape), self._chance))
        return (self._chance - sizes) / np.sqrt(2 * self._chance)


class _Waxing:
    """A log-normal envelope whose mean square is 1."""

    def __init__(self, log_sd: float, sfreq: float, rng: np.random.Generator) -> None:
        self._log_sd = log_sd
        self._pole = np.exp(-1 / (_WAXING_S * sfreq))
        self._state = rng.standard_normal(1)
        self._rng = rng

    def read(self, n_times: int) -> FloatArray | float:
        if not self._log_sd:
            return 1.0
        steps = np.sqrt(1 - self._pole**2) * self._rng.standard_normal(n_times)
        z, self._state = signal.lfilter([1], [1, -self._pole], steps, zi=self._state)
        return np.exp(self._log_sd * z - self._log_sd**2)


class OngoingActivity:
    """The brain's activity that no stimulus causes."""

    def __init__(self, head: Head, traits: Traits, sfreq: float, rng: np.random.Generator) -> None:
        self._traits = traits
        self._midline = [head.landmark(name) for name in MIDLINE]
        modes, delta, alpha = _ongoing_gains(head)
        self._gains = (traits.noise_uv * modes, traits.delta_uv * delta, traits.alpha_uv * alpha)
        self.alpha_factor = 1.0
        self._burst_gains = traits.bursts_uv * delta
        self._noises = self._make_noises(slice(None), sfreq, rng)
        self._waxing = _Waxing(traits.waxing, sfreq, rng.spawn(1)[0])

    def read(self, n_times: int) -> FloatArray:
        """Return the next (n_leads, n_times), in µV."""
        parts_uv = [noise.read(n_times) for noise in self._noises]
        parts_uv[_ALPHA] *= self.alpha_factor
        return np.sum(parts_uv, axis=0) * self._waxing.read(n_times)

    def usual_bands_uv(self, bands_hz: Sequence[Interval]) -> list[float]:
        """Return the mean prestimulus amplitudes on the midline, from ten spare minutes."""
        sfreq = 100.0
        n_times = n_prestimulus_samples(sfreq)
        noises = self._make_noises(self._midline, sfreq, np.random.default_rng(0))
        midline_uv = np.sum([noise.read(1200 * n_times) for noise in noises], axis=0)
        windows_uv = midline_uv.reshape(-1, n_times) * np.exp(-(self._traits.waxing**2) / 2)
        return [float(band_amplitude(windows_uv, sfreq, band).mean()) for band in bands_hz]

    def _make_noises(
        self, leads: slice | list[int], sfreq: float, rng: np.random.Generator
    ) -> list[_ColouredNoise]:
        alpha_hz = self._traits.alpha_hz + _ALPHA_HALF_WIDTH_HZ * np.array([-1, 1])
        filters = (
            _one_over_f(sfreq),
            signal.butter(2, _DELTA_BAND_HZ, "bandpass", fs=sfreq, output="sos"),
            signal.butter(2, alpha_hz, "bandpass", fs=sfreq, output="sos"),
        )
        *rngs, burst_rng = rng.spawn(4)
        noises = [
            _ColouredNoise(gains[leads], sos, sfreq, own_rng)
            for gains, sos, own_rng in zip(self._gains, filters, rngs, strict=True)
        ]
        if self._traits.bursts_uv:
            noises.append(_Bursts(self._burst_gains[leads], sfreq, burst_rng))
        return noises


class RecordedActivity:
    """Stands in for `OngoingActivity`. The channels nearest to Fz, Cz and Pz are its midline."""

    def __init__(self, head: Head, samples_uv: FloatArray, sfreq: float, n_before: int) -> None:
        """The first `n_before` samples that are read lie before the recording's start."""
        self.alpha_factor = 1.0
        self._sfreq = sfreq
        self._midline = [head.landmark(name) for name in MIDLINE]
        self._leads_uv = np.pad(
            np.pad(samples_uv, ((0, 0), (n_before, 0)), "reflect"), ((0, len(LANDMARKS)), (0, 0))
        )
        places_m = np.array([each.position_m or (np.inf,) * 3 for each in head.channels])
        for row, site_m in zip(self._midline, template_positions(list(MIDLINE)), strict=True):
            self._leads_uv[row] = self._leads_uv[np.linalg.norm(places_m - site_m, axis=1).argmin()]
        self._n_read = 0

    def read(self, n_times: int) -> FloatArray:
        """Return the next (n_leads, n_times), in µV."""
        self._n_read += n_times
        return self._leads_uv[:, self._n_read - n_times : self._n_read]

    def usual_bands_uv(self, bands_hz: Sequence[Interval]) -> list[float]:
        """Return the mean prestimulus amplitudes on the midline."""
        n_times = n_prestimulus_samples(self._sfreq)
        n_whole = self._leads_uv.shape[1] // n_times * n_times
        windows_uv = self._leads_uv[self._midline, :n_whole].reshape(-1, n_times)
        return [float(band_amplitude(windows_uv, self._sfreq, band).mean()) for band in bands_hz]


class Interference:
    """What the electrodes and the room add. The reference channel stays zero."""

    def __init__(self, head: Head, traits: Traits, sfreq: float, rng: np.random.Generator) -> None:
        is_live = np.array([[not channel.is_reference] for channel in head.channels])
        self._noise_uv = is_live * traits.sensor_noise_uv * np.sqrt(sfreq / 2 / 100)
        # An amplifier's anti-alias filter removes hum above half the sampling rate.
        mains_uv = traits.mains_uv if traits.mains_hz < sfreq / 2 else 0
        self._mains_uv = is_live * mains_uv * rng.uniform(0.5, 1.5, is_live.shape)
        self._mains_hz = traits.mains_hz
        self._rng = rng

    def read(self, times_s: FloatArray) -> FloatArray:
        """Return the next (n_channels, n_times), in µV."""
        white = self._rng.standard_normal((len(times_s), len(self._noise_uv))).T
        hum = np.sin(2 * np.pi * self._mains_hz * times_s)
        return self._noise_uv * white + self._mains_uv * hum


def _one_over_f(sfreq: float) -> FloatArray:
    """Alternating poles and zeros make a slope that no single filter order has."""
    zeros_hz = _POLES_HZ[:-1] * 4 ** (_EXPONENT / 2)
    zeros, poles = (np.exp(-2 * np.pi * corners / sfreq) for corners in (zeros_hz, _POLES_HZ))
    return signal.zpk2sos(zeros, poles, 1)


def _ongoing_gains(head: Head) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return (n_leads, k) gains of background, delta and alpha, each of unit RMS at its site."""
    anatomy = np.random.default_rng(0)
    directions = unit_vectors(anatomy.standard_normal((_N_DIPOLES, 3)))
    directions[:, 2] = np.where(directions[:, 2] < -0.3, -directions[:, 2], directions[:, 2])
    offsets_m = directions * anatomy.uniform(0.04, 0.075, (_N_DIPOLES, 1))
    orientations = unit_vectors(directions + 0.7 * anatomy.standard_normal((_N_DIPOLES, 3)))
    gains = head.dipole_gains(
        CENTRE_M + np.vstack([offsets_m, _RHYTHM_OFFSETS_M]),
        np.vstack([orientations, unit_vectors(_RHYTHM_OFFSETS_M)]),
    )
    background, delta, alpha = np.split(gains, [_N_DIPOLES, _N_DIPOLES + 1], axis=1)
    # A few spatial modes have the covariance of all the dipoles, and cost far less.
    _, _, mixtures = np.linalg.svd(background, full_matrices=False)
    mixtures *= np.sign(mixtures[:, :1])
    modes = background @ mixtures[:_MAX_MODES].T

    def of_unit_rms(part: FloatArray, *sites: str) -> FloatArray:
        rows = [head.landmark(site) for site in sites]
        return part / np.linalg.norm(part[rows], axis=1).mean()

    return of_unit_rms(modes, *MIDLINE), of_unit_rms(delta, "Cz"), of_unit_rms(alpha, "Oz")
