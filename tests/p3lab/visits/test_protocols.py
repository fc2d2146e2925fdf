from collections import Counter
from itertools import pairwise
from pathlib import Path
from random import Random

import pytest

from p3core.errors import P3labError
from p3lab.visits.protocols import Protocol, Step, load_protocol

SAMPLE = Path(__file__).parents[2] / "formats" / "protocol-1.toml"


def names(steps):
    return [step.name for step in steps]


def test_format_1_opens_and_only_the_marked_steps_move():
    protocol = load_protocol(str(SAMPLE))
    assert names(protocol.ordered(1)) == [
        "details",
        "cap-check",
        "auditory-oddball",
        "break-1",
        "pictures",
        "break-2",
    ]
    assert names(protocol.ordered(2)) == [
        "details",
        "cap-check",
        "pictures",
        "break-1",
        "auditory-oddball",
        "break-2",
    ]
    assert (protocol.steps[1].impedance_kohm, protocol.steps[2].analysis) == (
        7.5,
        {"lowpass_hz": 20},
    )


def test_the_presets_hold_their_papers_tasks():
    def recorded(preset):
        return [step.paradigm for step in load_protocol(preset).steps if step.has_paradigm]

    assert recorded("prestimulus") == ["eog-calibration", "auditory-go-nogo"]
    assert recorded("group-ica")[1:] == ["auditory-oddball", "one-back", "visual-go-nogo"]


@pytest.mark.parametrize("n_tasks", [2, 3, 4, 5])
@pytest.mark.parametrize("first", [0, 1, 101, *Random(0).sample(range(10_000), 12)])
def test_places_and_neighbours_are_balanced_and_not_tied_to_odd_numbers(n_tasks, first):
    steps = [Step(name=str(n), paradigm="x", counterbalance=True) for n in range(n_tasks)]
    protocol, n_orders = Protocol(steps=steps), n_tasks * (1 + n_tasks % 2)
    for numbers in (
        range(first, first + n_orders * (1 if first % 2 else 2)),
        range(first, first + 2 * n_orders, 2),
        range(first + 1, first + 2 * n_orders, 2),
    ):
        orders = [names(protocol.ordered(number)) for number in numbers]
        places = Counter(pair for order in orders for pair in enumerate(order))
        neighbours = Counter(pair for order in orders for pair in pairwise(order))
        assert (len(places), len(set(places.values()))) == (n_tasks**2, 1)
        assert (len(neighbours), len(set(neighbours.values()))) == (n_tasks**2 - n_tasks, 1)


def test_a_paradigm_is_found_beside_its_protocol(tmp_path):
    (tmp_path / "tasks").mkdir()
    (tmp_path / "tasks" / "beep.toml").write_text(
        "soa_ms = 900\nstimuli.a = {count = 3, tone_hz = 500, duration_ms = 50}"
    )
    text = "[[steps]]\nKind = 'Cap Check'\n[[steps]]\nparadigm = 'tasks\\beep.toml'\n"
    (tmp_path / "My visit.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    protocol = load_protocol(str(tmp_path / "My visit.toml"))
    assert (protocol.name, names(protocol.steps)) == ("My-visit", ["cap-check", "beep"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "Update p3lab"),
        ("steps = []", "1 to 100 steps"),
        ("steps = [{kind = 'task'}]", "needs a paradigm"),
        ("steps = [{paradigm = 'auditory-odball'}]", "step 1.*auditory-oddball"),
        ("steps = [{kind = 'break', paradigm = 'one-back'}]", "has no paradigm"),
        ("steps = [{paradigm = 'one-back', counterbalance = true}]", "only one step"),
        ("steps = [{paradigm = 'one-back', analysis = {lowpas_hz = 3}}]", "Did you mean"),
        ("steps = [{paradigm = 'one-back', analysis = {epoch_ms = 3}}]", "step 1"),
        ("steps = [{kind = 'break'}]\ndetails.Participant-ID = {}", "cannot be a detail's name"),
    ],
)
def test_a_faulty_protocol_is_refused_before_anyone_sits_down(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(P3labError, match=message):
        load_protocol(str(tmp_path / "p.toml"))
