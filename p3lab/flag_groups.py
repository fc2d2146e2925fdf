"""Groups of flags that `record`, `session` and `analyze` share."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from p3core.errors import P3labError
from p3core.trials.codes import split_codes, split_conditions
from p3lab.reading_flags import reading_flags

__all__ = [
    "analysis_flags",
    "answer_flags",
    "reading_flags",
    "task_flags",
    "trial_flags",
    "with_flags",
]

Command = Callable[..., Any]
Pair = tuple[float, float] | None


def with_flags(**groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Replace each named argument of a command by the flags of the function that makes it."""

    def decorate(command: Command) -> Command:
        flags = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @functools.wraps(command)
        def run(**values: Any) -> Any:
            for name, group in groups.items():
                values[name] = group(**{flag: values.pop(flag) for flag in flags[name]})
            return command(**values)

        parameters = [
            flag.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for flag in flags.get(name, {name: own}).values()
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {flag.name: flag.annotation for flag in parameters}
        return run

    return decorate


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def task_flags(
    event: Annotated[
        list[str] | None,
        _flag(
            "NAME=CODE[,CODE...]",
            "A condition and its markers. A code may be a pattern (flash*), a field (kind:rare), "
            "or such terms joined by & (in quotes: 2&previous:1&outcome:hit). Repeatable.",
        ),
    ] = None,
    paradigm: Annotated[
        str | None, _flag("NAME|FILE", "Take conditions and defaults from this paradigm.")
    ] = None,
) -> dict[str, Any]:
    given: dict[str, Any] = {}
    if paradigm:
        from stimulus.design.paradigm import load_paradigm

        given = load_paradigm(paradigm).analysis.model_dump(exclude_defaults=True)
    if event:
        typed = [_split_assignment(text, "--event", "target=1 or standard=2,3") for text in event]
        given["conditions"] = split_conditions(typed)
    return given


def trial_flags(
    response: Annotated[str | None, _flag("CODE,...", "Markers of button presses.")] = None,
    respond_to: Annotated[str | None, _flag("NAME,...", "Conditions that ask for a press.")] = None,
    response_window: Annotated[
        Pair, _flag("MS MS", "When a press counts for a stimulus. [default: 100 1500]")
    ] = None,
    correct_only: Annotated[
        bool | None,
        typer.Option(
            "--correct-only/--no-correct-only",
            help="Leave out misses, false alarms and wrong keys, or keep them.",
            show_default=False,
        ),
    ] = None,
    stimulus_codes: Annotated[
        str | None, _flag("CODE,...", "The stimuli in no condition; other markers are no stimuli.")
    ] = None,
    after: Annotated[str | None, _flag("CODE", "Leave out the stimuli before this marker.")] = None,
    before: Annotated[str | None, _flag("CODE", "Leave out the stimuli after this marker.")] = None,
    log: Annotated[
        Path | None, _flag("FILE", "The stimulus program's table, to be joined to the markers.")
    ] = None,
    log_columns: Annotated[
        str | None, _flag("A,B", "The log's columns of codes and onset times, if not found.")
    ] = None,
    timing: Annotated[Path | None, _flag("FILE", "The delay that p3lab timing saved.")] = None,
) -> dict[str, Any]:
    """Return those of the `AnalysisSettings` that say what happened on a trial, as far as given."""
    codes = _given(
        response_codes=response, stimulus_codes=stimulus_codes, after=after, before=before
    )
    names = _given(respond_to=respond_to, log_columns=log_columns)
    given = _given(
        **{name: split_codes(text) for name, text in codes.items()},
        **{name: _names(text) for name, text in names.items()},
        response_window_ms=response_window,
        correct_only=correct_only,
        log=log and str(log.absolute()),
    )
    if timing:
        from acquisition.clocks.measured_delay import read_delay_ms

        given["stimulus_delay_ms"] = read_delay_ms(timing)
    return given


def answer_flags(
    template: Annotated[
        Path | None, _flag("FILE", "Answer with what the recipe 'template' learned.")
    ] = None,
    candidates: Annotated[
        str | None, _flag("CODE,...", "Tell which of these stimuli was the target, if any.")
    ] = None,
) -> dict[str, Any]:
    if candidates is not None and not split_codes(candidates):
        raise P3labError("--candidates is empty. Write it like 1,2,3.")
    return _given(
        template=template and str(template.absolute()),
        candidates=candidates and split_codes(candidates),
    )


class LockTo(StrEnum):
    STIMULUS = "stimulus"
    RESPONSE = "response"


@with_flags(trials=trial_flags, answers=answer_flags)
def analysis_flags(
    trials: dict[str, Any],
    answers: dict[str, Any],
    lock_to: Annotated[
        LockTo | None,
        typer.Option(case_sensitive=False, help="Time zero of the epoch. [default: stimulus]"),
    ] = None,
    epoch: Annotated[Pair, _flag("MS MS", "The epoch. [default: -200 800]")] = None,
    baseline: Annotated[Pair, _flag("MS MS", "The baseline. [default: -200 0]")] = None,
    window: Annotated[Pair, _flag("MS MS", "Where the P3 is measured. [default: 300 500]")] = None,
    channel: Annotated[str | None, _flag("NAME", "For single-trial P3s. [default: Pz]")] = None,
    highpass: Annotated[float | None, _flag("HZ", "0 is off. [default: 0.1]")] = None,
    lowpass: Annotated[float | None, _flag("HZ", "0 is off. [default: 30]")] = None,
    reference: Annotated[
        str | None, _flag("R", "as-recorded (default), average, ears, mastoids, or A,B.")
    ] = None,
    reject: Annotated[
        float | None, _flag("UV", "Reject beyond ± this; 0 turns all rules off. [default: 100]")
    ] = None,
    reject_step: Annotated[float | None, _flag("UV", "Reject a step of this size.")] = None,
    reject_peak_to_peak: Annotated[float | None, _flag("UV", "Reject a wider range.")] = None,
    reject_channels: Annotated[str | None, _flag("A,B", "Check only these channels.")] = None,
    reject_prestimulus: Annotated[
        bool | None,
        typer.Option(help="Whether the rules also cover the bands' 500 ms. [default: they do]"),
    ] = None,
    rank_rejected: Annotated[
        bool | None,
        typer.Option(help="Whether a template's answers use trials over a limit. [default: do]"),
    ] = None,
    bad: Annotated[str | None, _flag("A,B", "Channels to leave out.")] = None,
    band: Annotated[
        list[str] | None, _flag("NAME=LOW-HIGH", "Change or add a band, in Hz. Repeatable.")
    ] = None,
    region: Annotated[str | None, _flag("A,B", "For band amplitudes. [default: Fz,Cz,Pz]")] = None,
    eog_fit: Annotated[
        float | None, _flag("S", "Regress the EOG out, fitted on this many first seconds.")
    ] = None,
    eog_calibration: Annotated[
        Path | None, _flag("FILE", "Regress the EOG out, fitted on this recording.")
    ] = None,
    goal_sme: Annotated[float | None, _flag("UV", "Enough data: this SME or less.")] = None,
    goal_trials: Annotated[int | None, _flag("N", "Enough data: this many accepted.")] = None,
) -> dict[str, Any]:
    """Return the `AnalysisSettings` that were given, and no others."""
    rules = {
        **dict.fromkeys(("step_uv", "peak_to_peak_uv", "flat_uv"), 0 if reject == 0 else None),
        **_given(
            amplitude_uv=reject,
            step_uv=reject_step,
            peak_to_peak_uv=reject_peak_to_peak,
            channels=reject_channels and _names(reject_channels),
        ),
    }
    lists = _given(reference=reference, bad_channels=bad, region=region)
    given = trials | answers | {name: _names(text) for name, text in lists.items()}
    given |= _given(
        lock_to=lock_to and lock_to.value,
        reject_prestimulus=reject_prestimulus,
        rank_rejected=rank_rejected,
        epoch_ms=epoch,
        baseline_ms=baseline,
        window_ms=window,
        channel=channel,
        highpass_hz=highpass,
        lowpass_hz=lowpass,
        reject=_given(**rules) or None,
        bands_hz=dict(map(_band, band)) if band else None,
        goal=_given(sme_uv=goal_sme, n_accepted=goal_trials) or None,
    )
    if "template" in given:
        from p3core.template import with_template_read

        given = with_template_read(given)
    if eog_fit is not None:
        given |= {"eog_fit_s": eog_fit, "eog_weights": {}}
    if eog_calibration:
        from p3lab.file_analysis import eog_weights_from

        given |= {"eog_fit_s": 0, "eog_weights": eog_weights_from(eog_calibration)}
    return given


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _split_assignment(text: str, flag: str, example: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise P3labError(f"{flag} '{text}' lacks a name or a value. Write it like {example}.")
    return name, value


def _band(text: str) -> tuple[str, tuple[float, float]]:
    from p3core.text.tables import parse_number

    name, edges = _split_assignment(text, "--band", "alpha=8-12")
    low_hz, _, high_hz = (parse_number(part) for part in edges.partition("-"))
    if low_hz is None or high_hz is None:
        raise P3labError(f"--band '{text}' lacks two frequencies. Write it like alpha=8-12.")
    return name.casefold(), (low_hz, high_hz)
