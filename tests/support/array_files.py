"""Writers of other programs' array files, which share no code with the readers."""

import gzip
import struct
from pathlib import Path

import h5py
import nibabel
import numpy as np
import scipy.io
from support.dense import random_complex

from dmri.io.arrays import open_container

BART = {"x": 0, "y": 1, "z": 2, "coil": 3, "set": 4, "contrast": 5, "phase": 6, "frame": 10, "slice": 13}
BART |= {"direction": 0, "sample": 1, "spoke": 2}


def samples(*shape, seed=0):
    return random_complex(np.random.default_rng(seed), *shape).astype(np.complex64)


def reorder(array, axes, wanted):
    """`array`, whose axes are named as in "frame,y,x", with the axes `wanted`."""
    return array.transpose([axes.split(",").index(name) for name in wanted.split(",")])


def write_cfl(stem, array, axes=None):
    """With `axes`, each goes to BART's dimension of that name."""
    sizes = list(array.shape)
    if axes:
        names = axes.split(",")
        sizes = [1] * 16
        for name, size in zip(names, array.shape, strict=True):
            sizes[BART[name]] = size
        array = reorder(array, axes, ",".join(sorted(names, key=BART.get)))
    Path(f"{stem}.hdr").write_text("# Dimensions\n" + " ".join(map(str, sizes)) + " \n# Creator\nBART v0.8.00\n")
    Path(f"{stem}.cfl").write_bytes(array.astype("<c8").tobytes("F"))
    return Path(f"{stem}.cfl")


def write_npy(path, array):
    with open(path, "wb") as file:
        np.save(file, array)
    return path


def write_npz(path, compressed=True, **arrays):
    with open(path, "wb") as file:
        (np.savez_compressed if compressed else np.savez)(file, **arrays)
    return path


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def write_mat5(path, compressed=True, **arrays):
    with open(path, "wb") as file:
        scipy.io.savemat(file, arrays, do_compression=compressed)
    return path


def write_mat73(path, **arrays):
    """As MATLAB does: axes reversed, complex numbers as records, and 512 bytes of text in front."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = array.T
            if np.iscomplexobj(array):
                stored = np.empty(stored.shape, [("real", array.real.dtype), ("imag", array.real.dtype)])
                stored["real"], stored["imag"] = array.real.T, array.imag.T
            dataset = file.create_dataset(name, data=stored, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("single" if array.real.itemsize == 4 else "double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + struct.pack("<H", 0x200) + b"IM")
    return path


def write_nifti(path, array, affine=None, *, byte_order="<", kind=nibabel.Nifti1Image):
    """Gzipped if the name ends so, whatever the rest of it is."""
    header = kind.header_class(endianness=byte_order)
    header.set_data_dtype(array.dtype)
    content = kind(array, affine, header).to_bytes()
    path.write_bytes(gzip.compress(content) if path.suffix.lower() == ".gz" else content)
    return path


def read_array(path):
    return open_container(path).choose().read()
