import logging

import pytest


@pytest.fixture
def warnings_logged():
    """A function that returns the readers' warnings so far, as one text."""
    messages = []

    class Collector(logging.Handler):
        def emit(self, record):
            messages.append(record.getMessage())

    logger, handler = logging.getLogger("acquisition"), Collector(logging.WARNING)
    logger.addHandler(handler)
    yield lambda: "\n".join(messages)
    logger.removeHandler(handler)
