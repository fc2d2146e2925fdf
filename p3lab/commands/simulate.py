"""`p3lab simulate`: a participant or a cohort with known truth."""

import typer

from p3lab.simulate_amplifier import amplifier
from p3lab.simulate_cohort import cohort

simulate = typer.Typer(help="Simulate an amplifier with a participant, or a cohort.")
simulate.command()(amplifier)
simulate.command()(cohort)
