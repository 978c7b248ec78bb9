import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DMRI_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which is not part of the project."""
    if not os.environ.get("DMRI_SHARED"):
        pytest.skip("set DMRI_SHARED to the folder that holds data/ and make_cases.py")
    return Path(os.environ["DMRI_SHARED"])
