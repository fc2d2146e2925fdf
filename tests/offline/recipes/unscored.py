"""Run a study without its conventional scores, which take seconds and have tests of their own."""

from unittest.mock import patch

from tests.offline import cohorts


def run(*arguments, **settings):
    with patch("offline.study.runner.report_scores"):
        return cohorts.run(*arguments, **settings)
