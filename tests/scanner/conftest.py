import pytest
from support.raw import Writer


@pytest.fixture(params=["mrd", "twix"])
def raw(request, tmp_path):
    """Writes a list of readouts in each format, and opens the file."""
    return Writer(request.param, tmp_path)
