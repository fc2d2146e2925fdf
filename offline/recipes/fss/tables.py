"""Tables whose Bayes factors are too large to print in full."""

from pandas import DataFrame

from offline.cohort.output import Output
from offline.cohort.wording import heading

HEADINGS = {
    "cv_peak_uv": "Cross-validated peak, µV",
    "cv_mean_uv": "Cross-validated mean, µV",
    "is_p3_like": "P3-like map",
    "iq_z": "IQ z",
    "memory_minus_iq_z": "Memory z minus IQ z",
    "mean_1": "First's mean",
    "mean_2": "Second's mean",
    "cohen_d": "Cohen's d",
    "levene_p": "p, Levene",
    "p_holm": "p, Holm",
    "df_between": "df between",
    "df_within": "df within",
    "bf_inclusion": "Inclusion BF",
}
_LARGEST_IN_FULL = 1e4
_NAME = r"\b[a-z]+(?:_[a-z]+)+\b"


def report_table(
    output: Output, name: str, table: DataFrame, caption: str, shown: DataFrame | None = None
) -> None:
    """Write `table`, and show it, or only its part `shown`."""
    output.table(name, table)
    shown = (table if shown is None else shown).copy()
    for column in shown.columns.intersection(["bf10", "bf_inclusion"]):
        shown[column] = [f"{bf:.1e}" if bf > _LARGEST_IN_FULL else bf for bf in shown[column]]
    for column in shown.columns.intersection(["measure", "predictor", "model"]):
        shown[column] = shown[column].str.replace(_NAME, lambda m: _in_words(m[0]), regex=True)
    output.show(shown, f"{caption} (fss/{name}.tsv)", headings=HEADINGS)


def _in_words(name: str) -> str:
    return HEADINGS.get(name) or heading(name)
