"""What an operator wants to know during a session. No LSL, window, thread or clock."""

from online.answers.answers import Answers
from online.answers.candidates import Choice
from online.answers.classifier import Classification
from online.answers.closed_loop import ClosedLoop
from online.answers.enough import Enough
from online.answers.evidence import Evidence
from online.answers.prestimulus import Effect, Level, Levels, Slope

__all__ = [
    "Answers",
    "Choice",
    "Classification",
    "ClosedLoop",
    "Effect",
    "Enough",
    "Evidence",
    "Level",
    "Levels",
    "Slope",
]
