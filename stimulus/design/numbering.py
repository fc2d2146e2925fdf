"""Which number in a participant's ID counterbalances them."""

import re

# Short labels count only as words of their own, so that 'PAT07' is not session 7.
_SESSION = re.compile(
    r"(?:(?<![^\W\d_])(?:tp?|v|d|w|r|mzp|pre|post|time|day|tag|run|wave|week)"
    r"|ses|sess|session|visit|timepoint)[\W_]?\d+",
    re.IGNORECASE,
)
_DATE = re.compile(r"(?<!\d)(?:19|20)\d\d[\W_]?[01]\d[\W_]?[0-3]\d(?!\d)")
_STUDY = re.compile(r"(?<![^\W_])p300(?!\d)", re.IGNORECASE)
_MOST_DIGITS = 9


def participant_number(subject: str, *, has_old_orders: bool = False) -> int | None:
    """Return 7 for '07', 'P07_T1', 'site2-007' and 'P07-2'. Release 0.2.0 took the last number."""
    if has_old_orders:
        return next((int(digits[-18:]) for digits in re.findall(r"\d+", subject)[::-1]), None)
    person = subject
    for pattern in (_DATE, _STUDY, _SESSION):  # Each stays if it holds the ID's only numbers.
        if re.search(r"\d", shorter := pattern.sub("", person)):
            person = shorter.strip("_- ")
    # A single digit after a longer number counts that person's sessions, unless that is a year.
    person = re.sub(r"(?<=\d\d)(?<!20[1-3]\d)[\W_]\d$", "", person)
    numbers = re.findall(r"\d+", person)
    return int(numbers[-1][-_MOST_DIGITS:]) if numbers else None
