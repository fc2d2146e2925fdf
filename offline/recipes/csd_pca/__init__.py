"""Temporal and then spatial PCA, of ERPs and of their current source density (Pantsar 2008).

A factor's voltage is its uncentred score × spatial loading × temporal loading.

Departures from the thesis:

- ICA replaces BESA's blink correction. The thesis names no baseline; here it is −300 to 0 ms.
- Its 200 µV limit came before the 35 Hz low-pass. Here it follows, so muscle rejects fewer trials.
- The spatial PCA's cases are participants × conditions × temporal factors (Spencer, Dien and
  Donchin 2001); the thesis speaks of its 685 time points there. Scores enter uncentred, so that
  factors can be given in µV.
- It names no spline constants. Here m = 4 and λ = 0.00001, with 50 terms, on a sphere fitted to the
  electrodes. CSD is computed at the recorded channels; its 9,720 cases imply 81 sites.
- It picked spatial factors by eye and left p uncorrected. Here they are picked by activity, and
  `significant` controls the false discovery rate.
- The study's findings test temporal factors at their poles, and only those that stand out from
  noise. `_remedies` lists what `study init` changes besides.
"""

from collections.abc import Iterator

from offline.cohort.cohort import Cohort
from offline.cohort.output import Output
from offline.cohort.recipe import DataFacts, Departure, Recipe
from offline.recipes._facts import GENTLE_HIGHPASS
from offline.recipes.csd_pca.analysis import csd_kind, erp_kind, two_step_pca
from offline.recipes.csd_pca.comparison import compared_conditions
from offline.recipes.csd_pca.report import write_report
from offline.recipes.csd_pca.settings import CsdPcaSettings
from p3core.errors import P3labError, listing


def run(cohort: Cohort, settings: CsdPcaSettings, output: Output) -> None:
    sides = compared_conditions(cohort, settings)
    kinds = [erp_kind(cohort, settings)]
    output.section("Two-step PCA")
    try:
        kinds.append(csd_kind(cohort, settings))
    except P3labError as error:
        output.warn(f"Only the ERPs are analysed, not their CSD. {error}")
    else:
        names = enumerate(cohort.channel_names)
        if unplaced := [name for index, name in names if index not in kinds[-1].channels]:
            output.warn(f"The CSD leaves out channels without a position: {listing(unplaced)}.")
    for naming in settings.naming.values():
        cohort.channel_indices(filter(None, [naming.channel]), "csd-pca.naming")
    solved = cohort.map_items(
        two_step_pca, kinds, cohort.participants, settings, label="Two-step PCA"
    )
    write_report(list(solved.values()), cohort, sides, settings, output)


def _remedies(facts: DataFacts) -> Iterator[Departure]:
    yield GENTLE_HIGHPASS
    yield Departure("filters.highpass_db_per_octave", 12, GENTLE_HIGHPASS.why)
    why = "Most of the thesis's many factors are noise, and take pieces of the real components."
    yield Departure("temporal_factors", "parallel", why)
    why = "One Varimax PCA for all shares a component out among several maps. This is Dien's way."
    yield Departure("spatial_pca", "per-factor", why)
    yield Departure("spatial_factors", "parallel", why)
    yield Departure("spatial_rotation", "promax", why)


RECIPE = Recipe(
    "Temporal and then spatial PCA of ERPs and of their current source density, with tests of "
    "conditions and groups "
    "(Pantsar 2008).",
    CsdPcaSettings,
    run,
    defaults={
        "preprocessing": {
            "reference": "average",
            "resample_hz": 500,
            "notch_hz": 50,
            "ocular": "ica",
            "epoch_ms": (-300, 1068),
            "baseline_ms": (-300, 0),
            "reject": {"amplitude_uv": 0, "peak_to_peak_uv": 200},
        }
    },
    filters={
        "highpass_hz": 0.53,
        "highpass_db_per_octave": 6,
        "lowpass_hz": 35,
        "lowpass_db_per_octave": 12,
    },
    remedies=_remedies,
)
