import numpy as np
import pytest
from support.ktfiles import moving_disc, write_study

import dmri
from dmri.study.reconstruct_files import reconstruct_files


def test_read_options_and_settings_are_both_keywords(tmp_path):
    source, mask, seen = write_study(tmp_path / "in.h5", 2), str(tmp_path / "mask.npy"), []
    np.save(mask, moving_disc(2)["mask"].all(axis=0))
    (outcome,) = reconstruct_files(source, f"{tmp_path}/{{name}}.npy", mask=mask, iterations=3, progress=seen.append)
    assert outcome.written == (tmp_path / "in.npy",)
    expected = dmri.reconstruct(dmri.load(source, mask=mask), iterations=3).images
    np.testing.assert_array_equal(np.load(outcome.written[0]), expected)
    assert (sorted(seen), seen[-1]) == (seen, 1)


def test_a_failure_warns_among_others_and_is_raised_alone(tmp_path):
    good, missing = write_study(tmp_path / "good.h5"), tmp_path / "missing.h5"
    with pytest.warns(UserWarning, match="missing.h5 does not exist"):
        failed, done = reconstruct_files([missing, good], tmp_path / "{name}.npy", iterations=1)
    assert isinstance(failed.error, dmri.InputError)
    assert (failed.written, done.error, done.written) == ((), None, (tmp_path / "good.npy",))
    with pytest.raises(dmri.InputError, match="exists"):
        reconstruct_files(good, tmp_path / "good.npy")


def test_a_misspelt_option_is_refused(tmp_path):
    with pytest.raises(TypeError, match="'iteration'"):
        reconstruct_files(tmp_path / "in.h5", tmp_path / "out.h5", iteration=3)
