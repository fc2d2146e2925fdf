"""The tables with a row for each trial."""

from pathlib import Path

import numpy as np

from online.engine import Engine, Trial
from p3core.text.text_files import whole_file
from p3core.text.tsv import MISSING, tsv_cell, tsv_line, write_tsv


def write_trials(path: Path, engine: Engine) -> None:
    """Write the fixed columns, and then those that the presenter or a table of events filled."""
    bands, trials = engine.settings.bands_hz, engine.trials()
    columns = (
        *("onset", "trial_type", "accepted", "reason", "response_time"),
        *(f"{band}_uv" for band in bands),
        *("p3_uv", "sample", "code", "outcome", "gate", "marker_source", "timing_uncertainty_ms"),
        *["template_score"] * bool(engine.template),
    )
    further = [_further_cells(engine, trial, columns) for trial in trials]
    names = dict.fromkeys(name for cells in further for name in cells)
    filled = [name for name in names if any(cells.get(name) is not None for cells in further)]
    rows = (
        (
            *(trial.onset_s, trial.condition, trial.accepted, trial.reason, trial.response_time_s),
            *map(trial.bands_uv.get, bands),
            *(trial.p3_uv, trial.sample, trial.code, trial.outcome, trial.gate),
            *(trial.source, trial.uncertainty_ms, *[trial.template_score] * bool(engine.template)),
            *map(cells.get, filled),
        )
        for trial, cells in zip(trials, further, strict=True)
    )
    write_tsv(path, (*columns, *filled), rows)


def _further_cells(engine: Engine, trial: Trial, taken: tuple[str, ...]) -> dict[str, object]:
    presented = engine.row_of(trial).cells
    cells = {**presented, **{k: v for k, v in trial.fields.items() if presented.get(k) is None}}
    return {f"event_{name}" if name in taken else name: cell for name, cell in cells.items()}


def write_bands(path: Path, engine: Engine) -> None:
    """Write a row for each trial and channel. Text is formatted once, as there can be millions."""
    bands = [f"{band}_uv" for band in engine.settings.bands_hz]
    channels = [tsv_cell(name) for name in engine.layout.names]
    numbers = "\t%.6g" * len(bands) + "\n"
    with whole_file(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(tsv_line(("onset", "trial_type", "accepted", "channel", *bands)))
        for trial in engine.trials():
            start = "\t".join(map(tsv_cell, (trial.onset_s, trial.condition, trial.accepted)))
            bands_uv = np.full((len(channels), len(bands)), np.nan)
            if (measured_uv := trial.channel_bands_uv) is not None:
                np.copyto(bands_uv, measured_uv, where=np.isfinite(measured_uv))
            bands_uv[engine.plan.bad] = np.nan
            file.writelines(
                f"{start}\t{channel}{(numbers % tuple(row)).replace('nan', MISSING)}"
                for channel, row in zip(channels, bands_uv.tolist(), strict=True)
            )
