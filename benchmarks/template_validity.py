"""What a template gains on people outside its training, and how often it is falsely sure."""

import csv
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from benchmarks.harness import SCRATCH, print_table
from tests import templates
from tests.support import DATA_FOLDER
from tests.templates import DIGITS, answers_for, midline_of, with_sham_digits

IS_QUICK = "--quick" in sys.argv
N_RUNS = 4 if IS_QUICK else 200
N_TRAINING = 8 if IS_QUICK else 65
_FIRST_SEED = 1000
_PROBABILITY_EDGES = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)


def is_yes(answers):
    return bool(answers["evidence"] and answers["evidence"]["is_significant"])


def print_left_out(template):
    table = pd.read_csv(template.with_name("left_out.tsv"), sep="\t")
    is_late = table["participant_id"].str[1:].astype(int) > 65
    parts = {"all": table, "the first 65": table[~is_late], "the others": table[is_late]}
    rows = [
        (name, len(part), (part["auc"] == 1).sum(), (part["conventional_auc"] == 1).sum())
        for name, part in parts.items()
    ]
    print_table("Digits from averages, in ten folds", ("Children", "n", "Template", "Pz"), rows)


def gains(name, runs, targets):
    """`targets` are the digits; '' where there was none."""
    pairs = [(run, target) for run, target in zip(runs, targets, strict=True) if target]
    choices = [(run["candidates"], target) for run, target in pairs]
    n_at_yes = [run["evidence"]["n_at_crossing"] if is_yes(run) else np.inf for run, _ in pairs]
    return (
        *(name, len(pairs), sum(choice["likeliest"] == target for choice, target in choices)),
        sum(choice["best"] == target for choice, target in choices),
        sum(choice["best"] not in (None, target) for choice, target in choices),
        sum(is_yes(run) for run, _ in pairs),
        *(np.quantile(n_at_yes, share, method="inverted_cdf") for share in (0.1, 0.25, 0.5)),
    )


def print_gains(title, runs_by_method, targets):
    columns = ("Answers from", "Runs", "Likeliest is right", "Chosen rightly", "Chosen wrongly")
    columns += ("Yes", "Trials until a tenth have Yes", "A quarter", "Half")
    print_table(title, columns, [gains(*pair, targets) for pair in runs_by_method.items()])


def methods(template):
    return {
        "the template": (f"--template={template}",),
        "the template, accepted trials only": (f"--template={template}", "--no-rank-rejected"),
        "Pz": (),
    }


def held_out_responses():
    """Return target minus standard, (3, n_times) in µV, of the children outside the training."""
    folder, responses = DATA_FOLDER / "children_averages", []
    rows = csv.DictReader((folder / "participants.csv").read_text(encoding="utf-8").splitlines())
    for row in list(rows)[65:]:
        waves = mne.read_evokeds(folder / f"{row['participant_id']}-ave.fif", verbose="error")
        by_digit = {wave.comment: wave.apply_baseline(verbose="error").crop(0) for wave in waves}
        target = by_digit.pop(row["digit"])
        wave_uv = 1e6 * (target.data - mne.combine_evoked([*by_digit.values()], "nave").data)
        responses += [wave_uv] * bool(np.abs(wave_uv).max() < 150)
    return responses


def print_planted(template, backgrounds):
    """One run in ten has no target, as the probabilities assume."""
    responses, targets = held_out_responses(), []
    flags = {name: own for name, own in methods(template).items() if "only" not in name}
    runs = {name: [] for name in flags}
    for number in range(N_RUNS):
        rng = np.random.default_rng(_FIRST_SEED + number)
        targets.append(target := [*DIGITS, ""][number % 10])
        background, response_uv = (own[number % len(own)] for own in (backgrounds, responses))
        raw = with_sham_digits(background, rng, response_uv=response_uv, target=target)
        for name, own in flags.items():
            runs[name].append(answers_for(raw, target or "1", *own))
    print_gains("Other children's responses, planted in real EEG", runs, targets)
    stated = pd.DataFrame(
        {"stated": probability, "is_hit": digit == target}
        for run, target in zip(runs["the template"], targets, strict=True)
        for digit, probability in run["candidates"]["probabilities"].items()
    )
    groups = stated.groupby(pd.cut(stated["stated"], _PROBABILITY_EDGES, include_lowest=True))
    rows = [
        (len(part), *(f"{100 * part[column].mean():.1f}" for column in part))
        for _, part in groups
        if len(part)
    ]
    print_table("Their probabilities", ("Candidates", "Stated (%)", "Were the target (%)"), rows)


def shuffled(raw, rng):
    marks = raw.annotations
    is_digit = np.array([code[-3:].strip() in DIGITS for code in marks.description])
    codes = rng.permutation(marks.description[is_digit])
    return raw.copy().set_annotations(mne.Annotations(marks.onset[is_digit], 0, codes))


def print_nulls(by_task, children, resting):
    nulls = {
        "The children, shuffled digits": (children, shuffled),
        "Rest, sham digits": (resting, with_sham_digits),
        "The same with drift, growing noise and blinks": (
            resting,
            lambda raw, rng: with_sham_digits(raw, rng, is_spoilt=True),
        ),
    }
    rows = []
    for name, (raws, make) in nulls.items():
        runs = {task: [] for task in by_task}
        for number in range(N_RUNS):
            raw = make(raws[number % len(raws)], np.random.default_rng(_FIRST_SEED + number))
            for task, template in by_task.items():
                runs[task].append(answers_for(raw, DIGITS[number % 9], f"--template={template}"))
        for task, own in runs.items():
            n_sure = sum(bool(c["best"] or c["overtaken"]) for c in (r["candidates"] for r in own))
            rows.append((name, task, N_RUNS, sum(map(is_yes, own)), n_sure))
    print_table("With no target", ("EEG", "Template", "Runs", "False Yes", "False choice"), rows)


def main():
    folder, n_files = Path(SCRATCH.name), 2 if IS_QUICK else None
    half = templates.childrens_template(folder / "half", DATA_FOLDER, N_TRAINING)
    whole = half if IS_QUICK else templates.childrens_template(folder / "all", DATA_FOLDER)
    print_left_out(whole)
    digits = dict(list(templates.children(DATA_FOLDER).items())[:n_files])
    runs = {
        name: [answers_for(path, digit, *flags) for path, digit in digits.items()]
        for name, flags in methods(whole).items()
    }
    print_gains("The continuous recordings", runs, list(digits.values()))
    children = list(map(midline_of, digits))
    print_planted(half, children)
    wrong = templates.matching_template(folder / "wrong", DATA_FOLDER)
    resting = list(map(midline_of, sorted((DATA_FOLDER / "resting").glob("*.edf"))[:n_files]))
    print_nulls({"this task": whole, "another task": wrong}, children, resting)


if __name__ == "__main__":
    main()
