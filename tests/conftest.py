import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def published():
    """Maps a published file's name to its path in the mirror. CI may not skip these tests."""

    def find(name):
        mirror = os.environ.get("SIRLIB_DATA_MIRROR")
        if mirror and (Path(mirror) / name).is_file():
            return Path(mirror) / name
        reason = f"needs {name} in the folder that SIRLIB_DATA_MIRROR names"
        if os.environ.get("SIRLIB_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)

    return find
