"""Running the same code on each build of the compiled kernels, and in NumPy."""

import os
from unittest.mock import patch

import pytest

from dmri import kernels
from dmri.kernels.sources import BUILDS

each_build = pytest.mark.parametrize("build", BUILDS)


def on_path(name, action):
    """`action()` on the named build or on "numpy". Skips the test if this machine cannot run that build."""
    with patch.dict(os.environ, {kernels.VARIABLE: name}):
        if not kernels.describe().endswith(name):
            pytest.skip(f"the {name} kernels are not built, or the processor lacks them")
        return action()
