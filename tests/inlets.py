"""Reading another process's LSL streams with bare pylsl."""

import numpy as np
import pylsl

from tests.support import wait_until


class Inlet:
    def __init__(self, name):
        (found,) = pylsl.resolve_byprop("name", name, timeout=90)
        self._inlet = pylsl.StreamInlet(found)
        self._inlet.open_stream(60)
        self.info = self._inlet.info(60)
        self.rows, self._stamps_s = [], []

    @property
    def stamps_s(self):
        return np.array(self._stamps_s)

    def pull(self):
        while (sample := self._inlet.pull_sample(0.0))[1] is not None:
            self.rows.append(sample[0])
            self._stamps_s.append(sample[1])
        return self

    def read_more(self, n_samples):
        wanted = len(self.pull().rows) + n_samples
        wait_until(lambda: len(self.pull().rows) >= wanted)

    def read_until(self, time_s):
        wait_until(lambda: self.pull().rows and self._stamps_s[-1] >= time_s)
