import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which the repository may not hold."""
    if "AAD_TEST_DATA" not in os.environ:
        pytest.skip("AAD_TEST_DATA does not name a folder of real recordings")
    return Path(os.environ["AAD_TEST_DATA"]).resolve()
