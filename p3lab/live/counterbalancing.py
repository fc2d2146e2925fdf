"""How a study's folder counterbalances: a study that began with release 0.2.0 keeps its orders."""

import logging
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from p3core.errors import P3labError, listing
from p3core.run_parts import RECORDING_FILE
from p3lab.live import stored
from p3lab.live.runs import RUN_FILE, RunFile
from p3lab.options import Orders
from stimulus.design.numbering import participant_number
from stimulus.design.paradigm import load_paradigm
from stimulus.design.schedule import Schedule

logger = logging.getLogger(__name__)

_FEWEST_TO_DOUBT = 3


def orders_in_force(earlier: Collection[str]) -> Orders:
    """Once anybody has had the new orders, all who follow get them."""
    return Orders.OLD if earlier and Orders.NEW not in earlier else Orders.NEW


def old_orders_warning(name: str) -> str:
    return (
        f"{name} began with an earlier release in this folder, and keeps its orders. Those are "
        "not balanced, or not as written, for this design or these IDs. To correct them from "
        "this participant on, pass --orders new."
    )


def one_number_warning(subject: str, out: Path) -> str:
    """The number that is taken from an ID is a guess. It is wrong if everybody has the same."""
    others = {path.name.removeprefix("sub-") for path in out.glob("sub-*")}
    numbers = {participant_number(one) for one in (subject, *others)}
    if len(others) >= _FEWEST_TO_DOUBT and len(numbers) == 1 and None not in numbers:
        return (
            f"The IDs {listing(sorted(others), most=3)} all count as number {numbers.pop()}, so "
            "they get the same order. Pass each participant's number with --counterbalance."
        )
    return ""


def orders_of_run(paradigm: str, subject: str, flags: Mapping[str, Any], folder: Path) -> Orders:
    """Return the orders for a new run in `folder`. The demo's folder lies in no study's."""
    if not folder.parent.name.startswith("sub-"):
        return Orders.NEW
    out, stem = folder.parent.parent, folder.name.rpartition("_run-")[0]
    earlier = set()
    for run in out.glob(f"sub-*/{stem}_run-*"):
        if not (run / RUN_FILE).exists():
            earlier |= {Orders.OLD} if (run / RECORDING_FILE).exists() else set()
        with suppress(P3labError, OSError):
            earlier.add(stored.load(RunFile, run / RUN_FILE).presenter.get("orders", Orders.OLD))
    orders = Orders(flags.get("orders") or orders_in_force(earlier))
    task, number = load_paradigm(paradigm), flags.get("counterbalance")
    if orders == Orders.OLD and "orders" not in flags:
        both = (task, load_paradigm(paradigm, has_old_orders=True))
        if len({Schedule(one, flags["seed"], subject, None, number).digest for one in both}) > 1:
            logger.warning(old_orders_warning(task.name))
    elif number is None and task.is_counterbalanced and (text := one_number_warning(subject, out)):
        logger.warning(text)
    return orders
