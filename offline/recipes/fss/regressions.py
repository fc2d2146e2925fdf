"""Which score explains memory relative to IQ, in the group that was split."""

from pandas import DataFrame, concat

from offline.cohort.output import Output
from offline.recipes.fss.extraction import FSS, Plan
from offline.recipes.fss.people import DECLINE, IQ, People
from offline.recipes.fss.tables import report_table
from offline.statistics.regression import regress
from p3core.errors import P3labError

_SHOWN_MODELS = 5


def explain_decline(people: People, scores: DataFrame, plan: Plan, output: Output) -> None:
    members = people.table[people.table["group"] == people.split_group]
    measures = ["peak_uv", "peak_latency_ms"]
    wide = scores.pivot(index="participant_id", columns=["signal", "component"], values=measures)
    wide.columns = [f"{signal} {component} {measure}" for measure, signal, component in wide]
    analyses = {
        "FSS against channels": [f"{signal} P3b peak_uv" for signal in plan.signals],
        "FSS measures": [f"{FSS} {name} {one}" for name in plan.conditions for one in measures],
    }
    output.section("FSS: memory relative to IQ")
    fits, coefficients, models = [], [], []
    for analysis, columns in analyses.items():
        predictors = members[[*people.covariates, IQ]].join(wide[columns])
        try:
            result = regress(members[DECLINE], predictors)
        except P3labError as error:
            output.warn(f"The regression '{analysis}' was not run. {error} See fss.covariates.")
            continue
        fit = {
            name: value for name, value in vars(result).items() if isinstance(value, int | float)
        }
        fits.append({"analysis": analysis, **fit})
        for table in (result.coefficients, result.models):
            table.insert(0, "analysis", analysis)
        coefficients.append(result.coefficients)
        models.append(result.models)
    if not fits:
        return
    caption = f"Regressions of the memory minus the IQ z score in the group '{people.split_group}'."
    output.table("regression", DataFrame(fits), caption)
    report_table(
        output,
        "regression_coefficients",
        concat(coefficients),
        "The predictors. The inclusion BF weighs all models with one against all without it. "
        "IQ is part of the outcome, so its own weight says little.",
    )
    report_table(
        output,
        "regression_models",
        concat(models),
        "The best models, each against the intercept alone.",
        concat([table.head(_SHOWN_MODELS) for table in models]),
    )
    output.methods(
        "The memory z score minus the IQ z score was regressed on "
        f"{', '.join([*people.covariates, 'the IQ z score'])} and the peak scores. All subsets of "
        "predictors were compared by JZS Bayes factors (r = 0.354), with equal prior odds."
    )
