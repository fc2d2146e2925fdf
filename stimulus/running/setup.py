"""Setting a run up: devices, streams, the wait for the recorder, and the closing summary."""

import logging
import time
import uuid
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

from pylsl import StreamOutlet, local_clock

from p3core import protocol
from p3core.announcement import ANNOUNCEMENT_FIELD, Announcement
from p3core.errors import P3labError, listing, suggest
from p3core.system.awake import staying_awake
from p3core.system.lsl_streams import marker_outlet
from p3core.system.network import Network
from p3core.system.stop_signals import on_stop_signals
from p3core.text.text_files import prepare_folder, safe_name
from stimulus.design.schedule import Schedule
from stimulus.design.settings import Gate
from stimulus.design.waveforms import waveform_of
from stimulus.devices.choice import DeviceOptions, has_display
from stimulus.devices.sound import CLOSED_LOOP_LATENCY_MS, Speaker
from stimulus.devices.trigger_box import TriggerBox
from stimulus.running.agenda import Resumption
from stimulus.running.console import Console, Listener
from stimulus.running.controls import Controls, Stopped
from stimulus.running.delivery import Devices, Stage
from stimulus.running.event_log import SIDECAR_FILE, TABLE_FILE
from stimulus.running.gate import BandGate
from stimulus.running.presenter import Presenter
from stimulus.running.priority import going_first, sparing_collections
from stimulus.running.relay import PASSING, WarningRelay

logger = logging.getLogger(__name__)

_SEARCH_S = 3.0
_PATIENCE_S = 60.0
_DELIVERY_S = 1.0
_REMINDER_S = 2.0
_N_QUICKLY_LOADED = 50


@dataclass(frozen=True)
class RunOptions:
    devices: DeviceOptions | None
    """None sends the markers only."""
    network: Network
    out: Path | None
    stream_name: str
    console_prefix: str | None
    waits_for_recorder: bool
    waits_for_start: bool
    resumption: Resumption = field(default_factory=Resumption)


def run_paradigm(schedule: Schedule, options: RunOptions) -> str:
    """Present a schedule, and return how it ended: 'completed', 'stopped' or 'aborted'."""
    paradigm = schedule.paradigm
    resumption = replace(options.resumption, run_id=options.resumption.run_id or uuid.uuid4().hex)
    resumption.check(schedule)
    if options.out:
        prepare_folder(options.out, (TABLE_FILE, SIDECAR_FILE))
    with ExitStack() as stack:
        relay = stack.enter_context(WarningRelay())
        for warning in paradigm.warnings:
            logger.warning(warning)
        if resumption.part > 1 and paradigm.conditions_to("count"):
            logger.warning("The run was resumed, so the true count is that of its last part alone.")
        if options.devices:
            stack.enter_context(going_first())
        devices = _open_devices(schedule, options.devices, stack) if options.devices else Devices()
        outlet = _announce(schedule, options.stream_name, resumption, relay.take())
        stage = Stage(schedule, outlet, devices)
        console = None
        prefix = options.console_prefix or protocol.CONSOLE_PREFIX
        needs_console = bool(options.console_prefix or options.waits_for_start or paradigm.gate)
        if needs_console or paradigm.has_goal:
            console = Console(prefix, holds_when_lost=bool(options.console_prefix))
            stack.callback(console.listener.close)
        controls = Controls(stage, console)
        stage.tick = controls.poll
        stack.enter_context(on_stop_signals(controls.interrupt))
        stack.enter_context(staying_awake())
        stack.enter_context(sparing_collections())
        logger.info("%s, seed %d. Escape aborts, F9 pauses.", paradigm.name, schedule.seed)
        try:
            _wait_for_others(stage, controls, options, paradigm.text.waiting, needs_console)
            gate = None
            if paradigm.gate:
                gate = _open_gate(paradigm.gate, schedule.seed, prefix, controls, options, stack)
        except Stopped:
            stage.mark(protocol.TASK_ABORTED)
            time.sleep(_DELIVERY_S)
            logger.info("Ended before the first trial.")
            return controls.stop_reason or "aborted"
        stack.callback(time.sleep, _DELIVERY_S)
        relay.send_with(stage.mark)
        if stage.speaker:
            stage.speaker.mixer.n_underruns = 0  # Those while all was loading hit no sound.
        folder = options.out or _new_folder(schedule)
        presenter = Presenter(schedule, stage, controls, gate, folder, resumption)
        try:
            presenter.run()
            _summarise(presenter, stage)
        except P3labError as error:
            stage.mark(f"{protocol.WARNING}{error}")
            raise
        finally:
            is_whole = presenter.ending == "completed"
            stage.mark(protocol.TASK_END if is_whole else protocol.TASK_ABORTED)
        stage.show(paradigm.text.end)
        return presenter.ending


def _open_devices(schedule: Schedule, options: DeviceOptions, stack: ExitStack) -> Devices:
    """Open them, and load every sound and picture, so that no trial waits for the disk."""
    paradigm, items = schedule.paradigm, schedule.stimuli()
    speaker = waveforms = screen = box = None
    if paradigm.needs_screen and not has_display():
        raise P3labError(
            f"{paradigm.name} shows pictures, but there is no display. Run it at a monitor, "
            "or send only its markers with --no-devices."
        )
    if options.trigger_port:
        if unnumbered := [name for name, byte in paradigm.triggers.items() if byte is None]:
            raise P3labError(
                f"A trigger box has 255 codes, and none is left for {listing(unnumbered, most=3)}. "
                "Give those conditions a trigger, which they may share, or use fewer conditions."
            )
        box = stack.enter_context(closing(TriggerBox(options.trigger_port, options.trigger_baud)))
        for warning in paradigm.trigger_warnings:
            logger.warning(warning)
    if len(items) > _N_QUICKLY_LOADED:
        logger.info("Loading %d stimuli.", len(items))
    if has_display():
        from stimulus.devices.screen import Screen

        screen = stack.enter_context(closing(Screen(paradigm, items, options)))
        logger.debug("Screen: %s", screen.facts())
    else:
        logger.warning("There is no display: no instructions are shown and no press is seen.")
    if paradigm.needs_sound:
        default_ms = CLOSED_LOOP_LATENCY_MS if paradigm.gate else None
        speaker = Speaker(options.sound_device, options.sound_latency_ms or default_ms)
        stack.callback(speaker.close)
        sfreq = speaker.mixer.sfreq
        logger.info("Sound: %s, at %d Hz.", speaker.name, sfreq)
        waveforms = {one: waveform_of(one, paradigm.folder, sfreq) for one in items if one.is_sound}
    return Devices(speaker, waveforms, screen, box)


def _announce(
    schedule: Schedule, name: str, resumption: Resumption, warnings: tuple[str, ...]
) -> StreamOutlet:
    paradigm, trials = schedule.paradigm, schedule.trials
    rest_s: dict[str, float] = {}
    for rest in (trial.rest for trial in trials if trial.rest):
        rest_s[rest.name] = rest_s.get(rest.name, 0) + rest.duration_s
    keys = {trial.correct_key for trial in trials if trial.correct_key} - {protocol.NO_KEY}
    announcement = Announcement(
        paradigm=paradigm.name,
        seed=schedule.seed,
        n_trials=len(trials),
        analysis=paradigm.analysis,
        run_id=resumption.run_id,
        part=resumption.part,
        first_trial=resumption.first_trial,
        subject=schedule.subject,
        duration_s=schedule.duration_s,
        schedule_digest=schedule.digest,
        counts=Counter(trial.condition for trial in trials if not trial.rest),
        keys=tuple(sorted(keys)),
        columns=schedule.column_names,
        rest_s=rest_s,
        gate_band=paradigm.gate.band if paradigm.gate else "",
        warnings=warnings,
    )
    description = {ANNOUNCEMENT_FIELD: announcement.model_dump_json()}
    return marker_outlet(name, description=description)


def _wait_for_others(
    stage: Stage, controls: Controls, options: RunOptions, message: str, needs_console: bool
) -> None:
    stage.show(message)
    if options.waits_for_recorder:
        logger.info(
            "Waiting for a recorder to listen to '%s' (p3lab record; or pass --no-wait).",
            options.stream_name,
        )
        controls.wait(stage.outlet.have_consumers)
    if console := controls.console:
        _find(console.listener, controls, options.network, needs_console)
        if options.waits_for_start:
            logger.info("Waiting for the console to start the task.")
            with controls.waiting_for("start"):
                # The console's recorder may come to listen only now.
                while not controls.wait(lambda: console.has_started, local_clock() + _REMINDER_S):
                    stage.mark(protocol.WAITING + "start")


def _find(listener: Listener, controls: Controls, network: Network, is_needed: bool) -> None:
    if controls.wait(lambda: listener.is_connected, local_clock() + _SEARCH_S):
        return
    missing = f"The console's stream '{listener.name}' was not found. {network.where()}"
    if not is_needed:
        logger.warning("%s Without it, the goal neither adds nor drops trials.", missing)
        return
    logger.warning("%s Still looking.", missing, extra=PASSING)
    if not controls.wait(lambda: listener.is_connected, local_clock() + _PATIENCE_S):
        raise P3labError(f"{missing} Start p3lab record or p3lab session first.")


def _open_gate(
    settings: Gate,
    seed: int,
    prefix: str,
    controls: Controls,
    options: RunOptions,
    stack: ExitStack,
) -> BandGate:
    gate = BandGate(settings, seed)

    def on_sample(by_band_uv: dict[str, float], stamp_s: float) -> None:
        gate.add(by_band_uv.get(settings.band, float("nan")), stamp_s, local_clock())

    listener = stack.enter_context(closing(Listener(prefix + protocol.BANDS_SUFFIX, on_sample)))
    _find(listener, controls, options.network, is_needed=True)
    if settings.band not in listener.labels:
        raise P3labError(
            f"The console sends no band '{settings.band}' for the paradigm's gate. "
            f"{suggest(settings.band, listener.labels)}"
        )
    logger.info("Learning the participant's %s for %g s.", settings.band, settings.warm_up_s)
    until_s = local_clock() + settings.warm_up_s + _PATIENCE_S
    with controls.waiting_for("warm-up"):
        is_warm = controls.wait(lambda: gate.is_warm, until_s)
    if not is_warm:
        raise P3labError(
            f"'{listener.name}' sends too few values for the gate. Check that EEG arrives, and "
            "that the channels of analysis.region exist and are not marked bad."
        )
    return gate


def _new_folder(schedule: Schedule) -> Path:
    label = safe_name(schedule.subject.removeprefix("sub-"))
    subject = f"sub-{label}_" if label else ""
    stem = f"{subject}task-{safe_name(schedule.paradigm.name)}"
    folders = (Path(f"{stem}_run-{number:02d}") for number in count(1))
    folder = next(folder for folder in folders if not folder.exists())
    prepare_folder(folder, ())
    return folder


def _summarise(presenter: Presenter, stage: Stage) -> None:
    log = presenter.log
    n_flagged = sum(bool(row.flag) for row in log.presented)
    logger.info(
        "The task was %s after %d trials, %d of them flagged. The log is %s.",
        *(presenter.ending, len(log.presented), n_flagged, log.folder / TABLE_FILE),
    )
    if score := log.behaviour:
        values = (score.d_prime, score.mean_rt_ms, score.sd_rt_ms)
        d_prime, mean, sd = (
            "n/a" if value is None else f"{value:.{digits}f}"
            for value, digits in zip(values, (2, 0, 0), strict=True)
        )
        logger.info(
            "Hits %d, misses %d, false alarms %d, d′ %s; RT %s ms (SD %s).",
            *(score.n_hits, score.n_misses, score.n_false_alarms, d_prime, mean, sd),
        )
        if score.n_wrong_keys:
            logger.info("Presses of the wrong key: %d.", score.n_wrong_keys)
    if presenter.reported_count is not None:
        logger.info("Counted %d of %d.", presenter.reported_count, presenter.true_count)
    for flag, n in Counter(row.flag for row in log.presented if row.flag).items():
        logger.warning("The presenter flagged %d of its trials: %s.", n, flag)
    if stage.speaker and stage.speaker.mixer.n_underruns:
        logger.warning(
            "The sound device ran dry %d times. Close other programs, or raise --sound-latency-ms.",
            stage.speaker.mixer.n_underruns,
        )
    if stage.speaker and (n_late := stage.speaker.mixer.n_late):
        logger.warning("%d sounds came later than planned. Their markers are true.", n_late)
    if stage.trigger_box and (n_late := stage.trigger_box.n_late):
        logger.warning("%d hardware triggers were over 2 ms late. Prefer the LSL markers.", n_late)
