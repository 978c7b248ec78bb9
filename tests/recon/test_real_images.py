"""The benchmark cases: real images, encoded by a program that shares no code with dmri."""

import json
import subprocess
import sys

import h5py
import nibabel
import pytest
from support.dense import nrmse

from dmri.cli import main


@pytest.mark.parametrize("name", ["cine-r8", "cine-one-coil", "cine-noisy", "cine-radial"])
def test_beats_tuned_bart_with_no_flags(shared, tmp_path, name):
    subprocess.run([sys.executable, "-B", shared / "make_cases.py", tmp_path, name], check=True, capture_output=True)
    case, nifti, result = tmp_path / f"{name}.h5", tmp_path / "cine.nii.gz", tmp_path / "cine.h5"
    assert main(["recon", str(case), "-o", str(nifti), "-o", str(result)]) == 0
    with h5py.File(case) as scan, h5py.File(result) as solved:
        reference, images = scan["reference"][:], solved["images"][:]
    assert nrmse(images, reference) < 0.92 * json.loads((shared / "bart-baseline.json").read_text())[name]["nrmse"]
    assert nrmse(nibabel.load(nifti).get_fdata().T[:, 0], images) < 1e-6
