"""Sharing tiles of work between threads."""

import os
import threading

import pytest

from dmri.core.parallel import available_cores, map_tiles, use_threads


@pytest.mark.parametrize("threads", [1, 2, 3, 50])
def test_each_tile_is_done_once_and_results_keep_their_order(threads):
    done = []
    with use_threads(threads):
        assert map_tiles(lambda tile: done.append(tile) or -tile, range(37)) == [-tile for tile in range(37)]
    assert sorted(done) == list(range(37))


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity") or available_cores() < 2, reason="needs two cores on Linux")
def test_a_helper_keeps_off_one_core_and_the_caller_is_left_free():
    allowed, meeting = os.sched_getaffinity(0), threading.Barrier(2, timeout=60)

    def cores(_):
        meeting.wait()
        return threading.get_ident(), os.sched_getaffinity(0)

    with use_threads(2):
        found = dict(map_tiles(cores, range(2)))
    assert found.pop(threading.get_ident()) == allowed == os.sched_getaffinity(0)
    (helpers,) = found.values()
    assert helpers < allowed and len(helpers) == len(allowed) - 1
