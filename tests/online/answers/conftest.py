import pytest

from tests.online.answers.feeding import guess_the_number


@pytest.fixture(scope="session")
def real_analyses(data_folder):
    return dict(guess_the_number(data_folder))
