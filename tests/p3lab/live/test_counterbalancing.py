"""Which orders a run gets in a study's folder."""

import json

import pytest

from acquisition.read_options import ReadOptions
from p3core.announcement import Announcement
from p3core.errors import P3labError
from p3core.system.network import Network
from p3lab.live import resuming, session
from p3lab.live.counterbalancing import orders_of_run
from p3lab.live.runs import next_run
from tests.stimulus.design.old_designs import DESIGNS, DIGESTS, SUBJECT, write_design


def stored_run(out, subject, task="task", **flags):
    (folder := next_run(out, subject, task)).mkdir(parents=True)
    run = {"format": 1, "run_id": "a", "subject": subject, "analysis": {}, "reading": {}}
    (folder / "run.json").write_text(json.dumps(run | {"presenter": {"seed": 1, **flags}}))
    return folder


def test_a_task_keeps_the_orders_that_it_began_with(tmp_path, caplog):
    def orders(design="swap", **flags):
        path, folder = write_design(tmp_path, design), next_run(tmp_path, "09", "task")
        return orders_of_run(str(path), "09", {"seed": 1, **flags}, folder)

    stored_run(tmp_path, "01", "another")
    assert orders() == "new"
    stored_run(tmp_path, "01")
    assert (orders("keys"), caplog.text) == ("old", "")
    assert orders() == "old"
    assert "--orders new" in caplog.text
    assert orders(orders="new") == "new"
    stored_run(tmp_path, "02", orders="new")
    assert orders() == "new"


@pytest.mark.parametrize("name", DESIGNS)
def test_a_run_of_0_2_0_resumes_with_its_schedule(tmp_path, monkeypatch, name):
    remainder = resuming.Remainder(2, 3, announcement=Announcement(schedule_digest=DIGESTS[name]))
    monkeypatch.setattr(resuming, "remainder_of", lambda _: remainder)
    stored_run(tmp_path, "02", orders="new")
    folder = stored_run(tmp_path, SUBJECT, no_devices=True)
    path, reading = str(write_design(tmp_path, name)), ReadOptions()
    wanted = session.Session(path, SUBJECT, Network(), reading, wait_s=0.1)

    def no_amplifier(*_):
        raise P3labError("The schedule has passed its check.")

    monkeypatch.setattr(session, "choose_eeg", no_amplifier)
    with pytest.raises(P3labError, match="has passed"):
        session.resume_session(wanted, folder)
    for flags in ({}, {"orders": "old"}):
        assert resuming.continued(folder, flags, {}, reading).presenter["orders"] == "old"
