"""The optional compiled kernels; all else is in pyproject.toml. `python setup.py build_ext --inplace` builds them."""

import runpy
import sysconfig
from pathlib import Path

from setuptools import Extension, setup

kernels = runpy.run_path(str(Path("dmri", "kernels", "sources.py")))
files = [path.as_posix() for path in kernels["source_files"]()]
# Square roots may then be vectorised. Nothing is reordered, as -ffast-math would, so NaN still shows divergence.
FLAGS = ["-O3", "-g0", "-std=gnu11", "-fno-math-errno", "-ffp-contract=fast", "-fno-wrapv", "-fvisibility=hidden"]
is_x86 = sysconfig.get_platform().endswith("x86_64")

setup(
    ext_modules=[
        Extension(
            f"dmri.kernels._{name}",
            sources=[file for file in files if file.endswith(".c")],
            depends=files,
            define_macros=[("SOURCE_CHECKSUM", str(kernels["checksum"]()))],
            extra_compile_args=FLAGS + flags,
            libraries=["m"],
            optional=True,
        )
        for name, (_, flags) in kernels["BUILDS"].items()
        if is_x86 or not flags
    ],
    # Times of change say little after a checkout, and the builds share their objects' names.
    options={"build_ext": {"force": True}},
)
