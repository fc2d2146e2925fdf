"""Live results as LSL streams, for a closed loop and for other programs."""

import json
import math
import uuid

import pylsl

from online.engine import Engine, Trial
from p3core import protocol
from p3core.system.lsl_streams import marker_outlet
from p3lab.live.follower import Follower

_BANDS_INTERVAL_S = 0.008


class Publisher:
    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._trials = marker_outlet(prefix + protocol.TRIALS_SUFFIX, stream_type="Results")
        self._published: set[tuple[float, str]] = set()
        self._bands: pylsl.StreamOutlet | None = None
        self._band_names: list[str] = []
        self._n_samples_published = 0

    def publish_trials(self, trials: list[Trial], follower: Follower) -> None:
        """Send each trial once, as JSON, stamped with its stimulus's time."""
        for trial in trials:
            if (trial.onset_s, trial.code) in self._published:
                continue
            self._published.add((trial.onset_s, trial.code))
            fields = {
                "format": 1,
                "onset": trial.onset_s,
                "trial_type": trial.condition,
                "accepted": trial.accepted,
                "reason": trial.reason,
                "p3_uv": trial.p3_uv,
            } | {f"{band}_uv": value_uv for band, value_uv in trial.bands_uv.items()}
            if trial.template_score is not None:
                fields["template_score"] = trial.template_score
            stamp_s = 0.0 if trial.sample is None else follower.recorder_time_s(trial.sample)
            self._trials.push_sample([json.dumps(fields)], stamp_s)

    def publish_bands(self, engine: Engine, follower: Follower) -> None:
        """Send the latest 500 ms's band amplitudes, if there are new samples and a listener."""
        names = list(engine.settings.bands_hz)
        if names != self._band_names:
            self._band_names, self._bands = names, self._band_outlet(names) if names else None
        n_new = abs(engine.n_samples - self._n_samples_published)
        is_due = n_new >= _BANDS_INTERVAL_S * engine.layout.sfreq
        if is_due and self._bands and self._bands.have_consumers():
            self._n_samples_published = engine.n_samples
            if bands_uv := engine.latest_bands_uv():
                values_uv = [bands_uv.get(name, math.nan) for name in names]
                stamp_s = follower.recorder_time_s(engine.n_samples - 1)
                self._bands.push_sample(values_uv, stamp_s)

    def _band_outlet(self, names: list[str]) -> pylsl.StreamOutlet:
        name = self._prefix + protocol.BANDS_SUFFIX
        source_id = f"p3lab-{uuid.uuid4().hex}"
        info = pylsl.StreamInfo(name, "Bands", len(names), 0, "float32", source_id)
        info.set_channel_labels(names)
        info.set_channel_units("microvolts")
        return pylsl.StreamOutlet(info)
