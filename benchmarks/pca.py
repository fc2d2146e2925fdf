"""The paper's PCA, 7,600 cases by 550 time points with all factors, against factor_analyzer.

python -m benchmarks.pca [--quick]
"""

import sys
import time

import numpy as np
from factor_analyzer import Rotator
from scipy.signal import butter, sosfiltfilt

from benchmarks.harness import print_table
from offline.pca import temporal_pca
from tests.offline.pca.criterion import varimax_criterion

SFREQ = 500
# Peak and width in ms, and SD in µV, of P1, N1, PN, P2, P3, SW and LP.
COMPONENTS = (
    *((50, 12, 1), (100, 18, 3), (150, 20, 2), (220, 28, 3)),
    *((330, 55, 5), (480, 80, 3), (720, 120, 2)),
)
MATRICES = {
    "30 Hz low-pass, 48 dB/octave": (4, 0.0),
    "30 Hz low-pass, 24 dB/octave": (2, 0.0),
    "white noise added after filtering": (4, 0.1),
}


def erps_uv(n_cases, n_times, order, white_uv):
    """Seven components in low-passed 1/f noise, with a baseline of 100 ms."""
    rng = np.random.default_rng(0)
    times_ms = np.arange(n_times) * 1000 / SFREQ - 100
    peaks_ms, widths_ms, sds_uv = np.array(COMPONENTS).T[..., np.newaxis]
    courses_uv = sds_uv * np.exp(-0.5 * ((times_ms - peaks_ms) / widths_ms) ** 2)
    spectrum = np.fft.rfft(rng.standard_normal((n_cases, n_times + 200)))
    pink = np.fft.irfft(spectrum / np.sqrt(np.arange(spectrum.shape[1]).clip(1)))
    noise = sosfiltfilt(butter(order, 30, fs=SFREQ, output="sos"), pink)[:, 100:-100]
    data_uv = rng.standard_normal((n_cases, len(COMPONENTS))) @ courses_uv
    data_uv += 1.5 * noise / noise.std() + white_uv * rng.standard_normal(noise.shape)
    return data_uv - data_uv[:, times_ms <= 0].mean(axis=1, keepdims=True)


def peer_loadings(data_uv, n_factors):
    """FactorAnalyzer itself factors correlations, so its Rotator gets the covariance loadings."""
    variances, axes = np.linalg.eigh(np.cov(data_uv.T))
    loadings = (axes * np.sqrt(variances.clip(0)))[:, ::-1]
    return Rotator().fit_transform(loadings[:, :n_factors])


def timed(function, *arguments, repeats):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def main(is_quick):
    shape, repeats = ((1000, 200), 1) if is_quick else ((7600, 550), 3)
    rows = []
    for name, noise in MATRICES.items():
        data_uv = erps_uv(*shape, *noise)
        ours_s, ours = timed(temporal_pca, data_uv, repeats=repeats)
        rank = len(ours.variance_percent)
        peer_s, peer = timed(peer_loadings, data_uv, shape[1], repeats=repeats)
        helped_s, _ = timed(peer_loadings, data_uv, rank, repeats=repeats)
        times = (f"{seconds:.2f}" for seconds in (ours_s, peer_s))
        criteria = (f"{varimax_criterion(loadings):.5f}" for loadings in (ours.loadings, peer))
        rows.append((name, rank, *times, f"{peer_s / ours_s:.1f}", *criteria, f"{helped_s:.2f}"))
    columns = [
        *("Matrix", "Rank", "p3lab, s", "factor_analyzer, s", "Ratio (target 10)"),
        *("Criterion, p3lab", "Criterion, factor_analyzer", "factor_analyzer given the rank, s"),
    ]
    print_table(f"Unrestricted Varimax PCA of {shape[0]} × {shape[1]}", columns, rows)


if __name__ == "__main__":
    main("--quick" in sys.argv)
