"""Preparing a scan, with what was said about it."""

from types import SimpleNamespace

from dmri.core.notes import collecting
from dmri.recon import prepare as preparation


def prepare(scan, settings):
    with collecting() as notes:
        prepared = preparation.prepare(scan, settings)
    return SimpleNamespace(**vars(prepared), notes=notes)
