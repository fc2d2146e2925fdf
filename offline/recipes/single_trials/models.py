"""The study's mixed models: their table of trials, their fits, and what they show."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from offline.cohort.cohort import Cohort
from offline.cohort.design import is_numeric, unreadable_numbers
from offline.cohort.output import Output
from offline.cohort.participant import Participant
from offline.cohort.participants_table import MISSING_CELLS
from offline.cohort.scoring_settings import column_of
from offline.cohort.wording import counted, in_words
from offline.mixed.formula import FACTOR, Formula, Variable, parse_formula
from offline.mixed.model import ModelResult, complete_rows, fit_model, values_of
from offline.recipes.single_trials.bands import ROW, bands_in, fit_controlled
from offline.recipes.single_trials.settings import SingleTrialSettings
from offline.scoring.scores import scored_trials
from offline.scoring.sites import Site, main_sites
from offline.scoring.trial_table import joined_trials, write_trials
from offline.statistics import stating
from offline.statistics.effects import Effect
from offline.statistics.findings import Finding
from p3core.arrays import epoch_offsets
from p3core.errors import P3labError
from p3core.settings import Interval
from p3core.text.tables import column_key, parse_number

BASELINE = "baseline_uv"
_USUAL_BASELINE_MS = (-200, 0)
_MOST_SLOPES_IN_ALL_GROUPS = 8
_MOST_SLOPES = 4
_NO_SLOPE = "The model has no random slope for this interaction."
_OWN_KEYS = ("participant_id", "group", "person", "session")


def report_models(cohort: Cohort, settings: SingleTrialSettings, output: Output) -> None:
    sites = {column_of(site.measure): site for site in main_sites(cohort)}
    table = _table(cohort, list(sites.values()), settings.model_conditions)
    person = "person" if "person" in table else "participant_id"
    results: list[tuple[int, str, ModelResult]] = []
    problems = []
    formulas = [_about_people(parse_formula(text), person) for text in settings.formulas]
    columns = {each.id: each.columns for each in cohort.participants}
    used = {column for each in formulas for column in each.columns}
    warned_of = map(column_key, cohort.settings.statistics.covariates)
    for note in unreadable_numbers(columns, sorted(used.difference(warned_of))):
        output.warn(note)
    for number, formula in enumerate(formulas or [_usual_formula(table, person)], 1):
        try:
            fits = _fits(cohort, formula, table, sites, settings, person, output, number)
        except P3labError as error:
            problems.append(f"Model {number}, {formula}: {error}")
            continue
        results += [(number, kind, fit) for kind, fit in fits.items()]
    if results:
        _write(results, output)
        fitted = "; ".join(_described(result.formula) for *_, result in results)
        output.methods(
            f"Single trials were analysed by linear mixed models ({fitted}), fitted by "
            "restricted maximum likelihood, with type III tests and Satterthwaite's degrees of "
            "freedom. Any covariates were centred."
        )
    if any(kind == "controlled" for _, kind, _ in results):
        output.methods(
            "In controlled models, the evoked part was removed before a band was measured, bands "
            "were centred within participants, and each participant's slope in pseudo-trials was "
            "subtracted."
        )
    if problems:
        raise P3labError(" ".join(problems))


def _table(cohort: Cohort, sites: Sequence[Site], conditions: Sequence[str]) -> pd.DataFrame:
    """Return the accepted trials, with the columns of the participants table."""
    trials, columns = {}, {each.id: each.columns for each in cohort.participants}
    numeric = {key for key in cohort.participants[0].columns if is_numeric(columns, key)}
    for each in cohort.participants:
        own = scored_trials(each, sites).query("accepted")
        about = {
            key: parse_number(cell) if key in numeric else cell
            for key, cell in each.columns.items()
            if key not in {*own, *_OWN_KEYS}
        }
        about |= {key: None for key in about if each.columns[key].casefold() in MISSING_CELLS}
        trials[each.id] = own.assign(**about, **{ROW: np.arange(len(own))})
    table = joined_trials(cohort, trials)
    table = table.astype(dict.fromkeys(numeric & set(about), float))
    chosen = list(map(cohort.condition, conditions)) or cohort.conditions
    return table[table["trial_type"].isin(chosen)]


def _about_people(formula: Formula, person: str) -> Formula:
    """A formula's participant_id is the person, however many sessions they have."""
    random = (
        each._replace(grouping=tuple(person if c == "participant_id" else c for c in each.grouping))
        for each in formula.random
    )
    return replace(formula, random=tuple(dict.fromkeys(random)))


def _described(formula: Formula) -> str:
    return f"{formula}" + ", with random effects of its own for each group" * bool(
        formula.variances_by
    )


def _usual_formula(table: pd.DataFrame, person: str) -> Formula:
    within = [
        name for name in ("trial_type", "session") if name in table and table[name].nunique() > 1
    ]
    sizes = table.groupby("group")[person].nunique()
    has_groups = len(sizes) > 1 and sizes.min() > 1
    fixed = " * ".join(within + ["group"] * bool(has_groups)) or "1"
    if table[person].nunique() < 2:
        return parse_formula(f"p3_uv ~ {fixed}")
    # Pooled variances do no harm if the groups are equally large.
    n_sets = len(sizes) if has_groups and sizes.nunique() > 1 else 1
    n_slopes = np.prod([table[name].nunique() for name in within])
    random = f"({' + '.join(['1', ' * '.join(within)]).strip('+ ')} | {person})"
    if n_slopes > _MOST_SLOPES or n_slopes * n_sets > _MOST_SLOPES_IN_ALL_GROUPS:
        # Equal variances and correlations stand in for too many slopes.
        parts = (own for size in range(len(within) + 1) for own in combinations(within, size))
        random = " + ".join(f"(1 | {':'.join([person, *own])})" for own in parts)
    formula = parse_formula(f"p3_uv ~ {fixed} + {random}")
    return replace(formula, variances_by="group" * (1 < n_sets <= _MOST_SLOPES_IN_ALL_GROUPS))


def _covariates(formula: Formula, table: pd.DataFrame, person: str) -> list[str]:
    """Return the columns to centre, so that no effect is tested at an age of zero.

    Those are the numbers that describe people, or that enter an interaction.
    """
    interacting = {variable for term in formula.fixed if len(term) > 1 for variable in term}
    uncentred = {v.column for v in formula.predictors if v.function in ("log", FACTOR)}
    uncentred |= {v.column for v in bands_in(formula)}
    return [
        column
        for column, function in formula.predictors
        if not function
        and column in table
        and column not in uncentred
        and table[column].dtype.kind in "if"
        and (Variable(column) in interacting or table.groupby(person)[column].nunique().max() == 1)
    ]


def _fits(
    cohort: Cohort,
    formula: Formula,
    table: pd.DataFrame,
    sites: dict[str, Site],
    settings: SingleTrialSettings,
    person: str,
    output: Output,
    number: int,
) -> dict[str, ModelResult]:
    """Fit and report one formula: as it stands, and under the controls if it has a band."""
    site, plain = sites.get(formula.outcome.column), formula
    if BASELINE in formula.columns and bands_in(formula):
        raise P3labError(f"The controls subtract the baseline. Take {BASELINE} or the band out.")
    centred = _covariates(formula, table, person)
    means = {column: table.groupby(person)[column].mean().mean() for column in centred}
    own_table = table = table.assign(**{column: table[column] - means[column] for column in means})
    if BASELINE in formula.columns or (site and settings.baseline_covariate):
        own_table = _with_baseline(cohort, table, site or sites["p3_uv"], is_added=bool(site))
        if BASELINE not in formula.columns:
            plain = replace(formula, fixed=(*formula.fixed, (Variable(BASELINE),)))
    rows = complete_rows(plain, own_table)
    fits = {
        "uncontrolled" if bands_in(formula) else "": fit_model(plain, rows, values_of(plain, rows))
    }
    written = dict.fromkeys(["participant_id", "run", "onset", *plain.columns])
    write_trials(rows[list(written)], output, f"model-{number}-trials")
    if bands_in(formula):
        if not site and formula.outcome.column.endswith("_uv"):
            raise P3labError(f"{formula.outcome} is no scored measure, so it cannot be controlled.")
        fits = {
            "controlled": fit_controlled(cohort, formula, table, site or sites["p3_uv"], person)
        } | fits
    main = next(iter(fits.values()))
    people = counted(rows[person].nunique(), "participant")
    centres = in_words(
        [f"{column} centred at {mean:.4g}" for column, mean in means.items()] or [""]
    )
    output.finding(
        f"Model {number} was fitted to {main.n_rows} trials of {people}"
        + f", with {centres}" * bool(means)
        + "."
    )
    _report(number, fits, rows, person, output)
    return fits


def _with_baseline(
    cohort: Cohort, table: pd.DataFrame, site: Site, *, is_added: bool
) -> pd.DataFrame:
    """With `is_added`, the site's amplitude gets back the baseline that was subtracted from it."""
    subtracted_ms = cohort.settings.preprocessing.baseline_ms
    span_ms = subtracted_ms or _USUAL_BASELINE_MS
    by_id = {each.id: _baselines_uv(each, site, span_ms) for each in cohort.participants}
    places = zip(table["participant_id"], table[ROW], strict=True)
    table = table.assign(**{BASELINE: [by_id[name][row] for name, row in places]})
    if is_added and subtracted_ms:
        table[column_of(site.measure)] += table[BASELINE]
    return table


def _baselines_uv(participant: Participant, site: Site, span_ms: Interval) -> np.ndarray:
    signal_uv = participant.continuous_uv(site.channels).mean(axis=0, dtype=np.float64)
    first, last = epoch_offsets(span_ms, participant.layout.sfreq)
    samples = participant.trials()["sample"].to_numpy()[:, np.newaxis] + np.arange(first, last + 1)
    return signal_uv[samples.clip(0, len(signal_uv) - 1)].mean(axis=1)


def _report(
    number: int, fits: dict[str, ModelResult], rows: pd.DataFrame, person: str, output: Output
) -> None:
    main = next(iter(fits.values()))
    n_people = rows[person].nunique()
    output.text(f"Its formula is {_described(main.formula)}.")
    doubt = ""
    for kind, result in fits.items():
        name = f"Model {number}{f', {kind},' * bool(kind)}"
        if not result.fit.has_converged:
            output.flag("The fit did not converge. Simplify its random effects.", model=number)
        if result.fit.is_singular:
            output.text(
                f"{name} is singular: a random effect's variance is estimated as zero, or a "
                "correlation as ±1. These data cannot tell how people differ in that effect, so "
                "the model's tests claim nothing."
            )
            doubt = doubt or "The model is singular." * (result is main)
    if n_people > 1 and (unmodelled := _without_slope(main.formula, rows, person)):
        output.warn(
            f"Model {number} has no random {unmodelled}, so it takes that effect to be the same in "
            f"everybody, and its p may be far too small. Add it to (1 | {person})."
        )
        doubt = f"The model has no random {unmodelled}."
    _hand_over(number, main, rows, person, doubt, output)
    _compare_controls(number, fits, output)
    for kind, result in fits.items():
        title = f"Model {number}{f', {kind}' * bool(kind)}"
        if len(result.effects):
            shown = pd.DataFrame(
                _shown_effect(row, number) for row in result.effects.to_dict("records")
            )
            output.show(shown, f"{title}: type III tests, each at the mean of the other factors.")
        with output.folded(f"{title}: coefficients and random effects"):
            output.show(
                result.coefficients,
                "As in R, each factor's first level in the alphabet is its reference.",
                headings={"ci_low": "95 % from", "ci_high": "to"},
            )
            output.show(result.random_effects, "Standard deviations and correlations.")


def _without_slope(formula: Formula, rows: pd.DataFrame, person: str) -> str:
    own = [each for each in formula.random if {person, "participant_id"} & set(each.grouping)]
    if not own:
        return "intercept"
    modelled = {v.column for each in own for term in each.terms for v in term}
    modelled |= {column for each in own for column in each.grouping} | {BASELINE}
    fixed = dict.fromkeys(variable.column for term in formula.fixed for variable in term)
    lacking = [
        c for c in fixed if c not in modelled and rows.groupby(person)[c].nunique().median() > 1
    ]
    return f"slope for {in_words(lacking)}" if lacking else ""


def _interactions_without_slope(formula: Formula, rows: pd.DataFrame, person: str) -> set[str]:
    """Slopes for a and for b do not say how people differ in a:b, so its p is too small."""
    covered = [
        {*each.grouping, *(variable.column for variable in term)}
        for each in formula.random
        for term in each.terms
        if person in each.grouping
    ]
    lacking = set()
    for term in formula.fixed:
        within = {v.column for v in term if rows.groupby(person)[v.column].nunique().median() > 1}
        if len(within) > 1 and not any(within <= each for each in covered):
            lacking.add(":".join(map(str, term)))
    return lacking if rows[person].nunique() > 1 else set()


def _test(row: dict[str, Any]) -> str:
    return f"{stating.statistic(row | {'t': np.nan})}, {stating.p_clause(row['p'])}"


def _size(row: dict[str, Any]) -> str:
    digits = max(stating.digits_for(row["ci_high"] - row["ci_low"]), 1) if row["term"] else 0
    return stating.with_interval(row["estimate"], row["ci_low"], row["ci_high"], digits)


def _shown_effect(row: dict[str, Any], number: int) -> dict[str, Any]:
    return {
        "Model": number,
        "Effect": row["term"] or row["effect"],
        "Estimate [95 % CI]": _size(row),
        "Test": stating.statistic(row | {"t": np.nan}),
        "p": stating.p_value(row["p"]),
    }


def _hand_over(
    number: int, result: ModelResult, rows: pd.DataFrame, person: str, doubt: str, output: Output
) -> None:
    """Put the model's tests into the study's exploratory family."""
    formula = result.formula
    if rows.groupby("group")[person].nunique().nunique() > 1 and not formula.variances_by:
        pooled = "The model pools the variances of groups of unequal size."
        if "group" in formula.columns:
            doubt = doubt or pooled
            output.warn(f"Model {number} claims nothing. {pooled} Rely on the tests of the scores.")
    unmodelled = _interactions_without_slope(formula, rows, person)
    title = f"Model {number} of {formula.outcome}" + ", controlled" * bool(bands_in(formula))
    for row in result.effects.to_dict("records"):
        if row["effect"] != BASELINE:
            sizes = {
                key: row[key] for key in ("estimate", "ci_low", "ci_high", "f", "df1", "df2", "p")
            }
            output.tests.append(
                Finding(
                    row["effect"].replace(":", " × "),
                    str(formula.outcome),
                    title,
                    f"the coefficient {row['term'].replace(':', ' × ')}"
                    if row["term"]
                    else row["effect"].replace(":", " × "),
                    Effect("mixed model", **sizes),
                    rows[person].nunique(),
                    cells={"model": number},
                    doubt=doubt or _NO_SLOPE * (row["effect"] in unmodelled),
                )
            )


def _compare_controls(number: int, fits: dict[str, ModelResult], output: Output) -> None:
    if not (main := fits.get("controlled")):
        return
    before = fits["uncontrolled"].effects.set_index("effect")["p"]
    for row in main.effects.to_dict("records"):
        if row["effect"] in map(str, bands_in(main.formula)):
            output.text(
                f"Under the controls, the slope of {main.formula.outcome} on {row['effect']} in "
                f"model {number} is {_size(row)} ({_test(row)}; without them "
                f"{stating.p_clause(before[row['effect']])})."
            )


def _write(results: Sequence[tuple[int, str, ModelResult]], output: Output) -> None:
    for name in ("coefficients", "effects", "random_effects"):
        tables = {(number, kind): getattr(result, name) for number, kind, result in results}
        joined = pd.concat(tables, names=["model", "control"]).reset_index(["model", "control"])
        output.table(name, joined)
    models = [
        {
            "model": number,
            "control": kind,
            "formula": str(result.formula),
            "n_trials": result.n_rows,
            "reml_criterion": result.fit.criterion,
            "is_singular": result.fit.is_singular,
            "has_converged": result.fit.has_converged,
        }
        for number, kind, result in results
    ]
    output.table("models", pd.DataFrame(models))
