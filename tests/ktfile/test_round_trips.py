import json
from dataclasses import fields, replace

import h5py
import numpy as np
import pytest
from support.dense import random_complex
from support.ktfiles import assert_same

from dmri import Geometry, InputError, Scan, Series, __version__
from dmri.io.native import open_kt, read_series, write_scan, write_series, write_slices
from dmri.io.options import ReadOptions
from dmri.records import Run
from dmri.records.verdict import Fit

SEEDS = range(30)
TEXTS = ["", "cine", "Müller^Zoë 心", 'a "quote", a\nline and a \0', "not-utf8-\udcff"]


def maybe(rng, value):
    return value if rng.random() < 0.6 else None


def random_text(rng):
    return TEXTS[rng.integers(len(TEXTS))]


def random_description(rng, slices, frames):
    placed = rng.random() < 0.5
    geometry = Geometry(
        pixel_size=tuple(rng.uniform(0.5, 3, 2)),
        thickness=rng.uniform(1, 10),
        frame_interval=maybe(rng, rng.uniform(0.01, 2)),
        centres=rng.normal(0, 50, (slices, 3)) if placed else None,
        directions=np.linalg.qr(rng.normal(size=(slices, 3, 3)))[0] if placed else None,
    )
    notes = tuple(dict.fromkeys(random_text(rng) for _ in range(rng.integers(3))))
    identifiers = {"PatientName": random_text(rng)} if rng.random() < 0.5 else {}
    tables = {
        name: maybe(rng, {"value": rng.random()}) or {} for name in ("acquisition", "reading", "gating", "output_grid")
    }
    tables["frame_axes"] = maybe(rng, (("set", 1, False, (3,)), ("heartbeat", frames, True))) or ()
    return {"geometry": geometry, "name": random_text(rng), "identifiers": identifiers, "notes": notes, **tables}


def random_scan(seed):
    """Sizes are small and often equal, which is when axes get confused."""
    rng = np.random.default_rng(seed)
    frames, coils, rows, columns = (int(size) for size in rng.integers(1, 4, 4))
    lead = [(), (2,), (3,)][rng.integers(3)]
    radial = rng.random() < 0.3
    image_shape = (5, 4) if radial else (int(rng.integers(1, rows + 1)), int(rng.integers(1, columns + 1)))
    mask = rng.random((*lead, frames, rows, *[columns] * rng.integers(2))) < 0.5
    mask.reshape(*lead, -1)[..., 0] = True
    sets = [(), (2,)][rng.integers(2)]
    reference = random_complex(rng, *lead, frames, *image_shape)
    return Scan(
        random_complex(rng, *lead, frames, coils, rows, columns),
        mask,
        maybe(rng, random_complex(rng, *lead, *sets, coils, *(image_shape if radial else (rows, columns)))),
        trajectory=rng.uniform(-0.5, 0.5, (frames, rows, columns, 2)) if radial else None,
        image_shape=image_shape,
        volume=bool(lead) and rng.random() < 0.4,
        noise=maybe(rng, random_complex(rng, coils, 7)),
        calibration=maybe(rng, random_complex(rng, *lead, coils, rows, columns)),
        reference=maybe(rng, reference if rng.random() < 0.5 else abs(reference).astype(float)),
        **random_description(rng, lead[0] if lead else 1, int(frames)),
    )


def random_fit(rng):
    arrays = {"signal": (3,), "by_frame": (3,), "by_place": (2, 2), "picture": (2, 3)}
    checks = {name: maybe(rng, rng.random()) for name in ("held_out", "sampling_error", "change_kept")}
    return Fit(noise=rng.uniform(0.1, 1), **{name: rng.random(shape) for name, shape in arrays.items()}, **checks)


def random_run(rng):
    count = int(rng.integers(4))
    return Run(
        weights={name: rng.random() for name in ["temporal", "local", "global"][: rng.integers(4)]},
        scale=10 ** rng.uniform(-9, 9),
        noise=rng.random(),
        iterations=count,
        stop_reason=["converged", ""][rng.integers(2)],
        history={name: rng.random(count) for name in ("objective", "misfit", "change")},
        fit=maybe(rng, random_fit(rng)),
    )


def random_series(seed, lead=None, sizes=None):
    rng = np.random.default_rng(seed)
    lead = [(), (1,), (2,)][rng.integers(3)] if lead is None else lead
    frames, ny, nx = sizes or rng.integers(1, 4, 3)
    images = random_complex(rng, *lead, frames, ny, nx)
    return Series(
        images if sizes or rng.random() < 0.7 else (100 * abs(images)).astype(np.uint16),
        parts={"low_rank": images / 2, "sparse": images / 3} if sizes or rng.random() < 0.5 else {},
        basis=maybe(rng, rng.random((*lead, frames, 2))),
        coefficients=maybe(rng, random_complex(rng, *lead, 2, ny, nx)),
        zero_filled=maybe(rng, abs(images)),
        mask=maybe(rng, rng.random((*lead, frames, 3, *[2] * rng.integers(2))) < 0.5),
        trajectory=None if sizes else maybe(rng, rng.random((*lead, frames, 3, 2, 2), np.float32)),
        maps=maybe(rng, random_complex(rng, *lead, 2, ny, nx)),
        settings={"model": random_text(rng), "weights": {"local": rng.random()}, "p": None, "whiten": True},
        volume=bool(lead) and rng.random() < 0.4,
        runs=tuple(random_run(rng) for _ in range(rng.choice([0, 1, 2, 12], p=[0.3, 0.3, 0.3, 0.1]))),
        **random_description(rng, lead[0] if lead else 1, int(frames)),
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_scan_comes_back_in_every_field(tmp_path, seed):
    scan = random_scan(seed)
    write_scan(tmp_path / "scan.h5", scan)
    source = open_kt(tmp_path / "scan.h5", ReadOptions(keep_identifiers=True))
    assert source.shape == (scan.slice_count, *scan.kspace.shape[-4:])
    assert_same(source.geometry, scan.geometry)
    for index in range(source.unit_count):
        assert_same(source.read(index), scan if scan.volume else scan.slice(index))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_series_comes_back_in_every_field(tmp_path, seed):
    series = random_series(seed)
    write_series(tmp_path / "result.h5", series)
    assert_same(read_series(tmp_path / "result.h5"), series)


@pytest.mark.parametrize("make", [random_scan, random_series])
def test_the_random_records_use_every_field(make):
    """So that a field added to a record cannot be left out of the file unnoticed."""
    records = [make(seed) for seed in SEEDS]
    runs = [run for record in records for run in getattr(record, "runs", ())]
    groups = (records, [record.geometry for record in records], runs, [run.fit for run in runs if run.fit])
    for group in filter(None, groups):
        for field in fields(group[0]):
            assert len({ascii(getattr(record, field.name)) for record in group}) > 1, field.name


@pytest.mark.parametrize("seed", range(8))
def test_streamed_slices_equal_the_stacked_series(tmp_path, seed):
    slices = [random_series(10 * seed + index, lead=(), sizes=(2, 3, 4)) for index in range(2)]
    write_slices(tmp_path / "result.h5", iter(slices), len(slices))
    assert_same(read_series(tmp_path / "result.h5"), Series.stack(slices))


def test_streamed_slices_of_different_sizes_are_refused(tmp_path):
    with pytest.raises(InputError, match="differ in size"):
        write_slices(tmp_path / "result.h5", [Series(np.ones((2, 3, 4))), Series(np.ones((1, 3, 4)))], 2)


def test_identifiers_are_read_only_when_asked_for(tmp_path):
    write_scan(tmp_path / "scan.h5", replace(random_scan(0), identifiers={"PatientID": "7"}))
    assert open_kt(tmp_path / "scan.h5", ReadOptions()).read(0).identifiers == {}


def test_a_result_reads_as_documented_with_h5py_alone(tmp_path):
    run = replace(random_run(np.random.default_rng(3)), fit=None)
    series = Series(np.ones((2, 3, 4), np.complex64), settings={"p": np.float32(0.5)}, runs=(run,))
    write_series(tmp_path / "result.h5", series)
    with h5py.File(tmp_path / "result.h5") as file:
        assert (file.attrs["format"], file.attrs["version"], file.attrs["dmri_version"]) == ("dmri", 1, __version__)
        assert tuple(file.attrs["image_shape"]) == (3, 4)
        assert set(file) == {"images", "geometry", "description", "settings", "runs"}
        assert (file["images"].dtype, file["images"].attrs["axes"]) == (np.complex64, "frame,y,x")
        assert json.loads(file["settings"][()]) == {"p": 0.5}
        assert dict(file["runs/0/weights"].attrs) == run.weights
        np.testing.assert_array_equal(file["runs/0/history/objective"], run.history["objective"])


@pytest.mark.parametrize("fields", [{"parts": {"a/b": np.ones((1, 1, 1))}}, {"settings": {"when": object()}}])
def test_what_the_format_cannot_hold_is_refused(tmp_path, fields):
    with pytest.raises(InputError):
        write_series(tmp_path / "result.h5", Series(np.ones((1, 1, 1)), **fields))


def version_of(path):
    with h5py.File(path) as file:
        return file.attrs["version"], file.attrs.get("needs")


def test_only_what_the_first_release_would_misread_raises_the_version(tmp_path):
    path, scan = tmp_path / "a.h5", Scan(np.ones((4, 1, 2, 2), complex))
    sets, cine = [("set", 2), ("time", 2)], [("breath", 1), ("heartbeat", 4, True)]
    for axes, expected in ((cine, (1, None)), (sets, (2, "several-frame-axes"))):
        series = Series(scan.kspace[:, 0], frame_axes=axes)
        write_scan(path, replace(scan, frame_axes=axes))
        assert version_of(path) == expected
        write_series(path, series)
        assert version_of(path) == expected
        write_slices(path, [series] * 2, 2)
        assert version_of(path) == expected
    write_scan(path, Scan.stack([scan, replace(scan, calibration=scan.kspace[0])]))
    assert version_of(path) == (2, "zeros-for-missing")


def test_a_feature_of_a_later_release_is_refused_by_name(tmp_path):
    write_series(tmp_path / "a.h5", Series(np.ones((1, 1, 1))))
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file.attrs.update(version=2, needs="several-frame-axes,holograms")
    with pytest.raises(InputError, match=r"needs holograms.*upgrade"):
        read_series(tmp_path / "a.h5")


def test_slices_too_large_for_one_task_are_read_whole(tmp_path):
    kspace = np.arange(1, 1 + 2 * 17 * 4 * 128**2, dtype=np.complex64).reshape(2, 17, 4, 128, 128)
    write_scan(tmp_path / "large.h5", Scan(kspace))
    np.testing.assert_array_equal(open_kt(tmp_path / "large.h5", ReadOptions()).read(1).kspace, kspace[1])
