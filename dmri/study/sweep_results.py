"""What a sweep returns, and its files."""

import csv
import json
import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmri.core.errors import InputError
from dmri.io.atomic import check_writable, staged
from dmri.records import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES = {".csv": ",", ".tsv": "\t"}
_EXTENSIONS = (*_TABLES, ".json", ".png", ".pdf", ".svg", ".html")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The runs of `dmri.sweep`.

    Attributes:
        rows: a dict for each run, as `pandas.DataFrame` takes them: its pattern, accel, model and seed; the
            acceleration delivered; the single figures of `dmri.compare`; the seconds that the reconstruction took;
            and its warnings and error as text.
    """

    rows: Sequence[dict[str, Any]]
    _truth: Series
    _movies: Sequence[Series | None]

    def figure(self) -> "Figure":
        """NRMSE against acceleration. A line joins the means over the seeds, and a bar spans them."""
        from dmri.view.notebook import showable_figure
        from dmri.view.sweeps import sweep_figure

        return sweep_figure(self.rows, self._truth.name, showable_figure)

    def save(self, *paths: str | os.PathLike[str], overwrite: bool = True) -> list[Path]:
        """Write the table (.csv, .tsv, .json), the plot (.png, .pdf, .svg) or the report (.html); all, or none."""
        outputs = checked_outputs(paths, overwrite)
        with ExitStack() as drafts:
            for path in outputs:
                self._write(drafts.enter_context(staged(path)))
        return outputs

    def __repr__(self) -> str:
        return f"Sweep of {len(self.rows)} runs on {self._truth.name or 'images'}; see rows, figure() and save(path)"

    def _write(self, path: Path) -> None:
        extension = path.suffix.lower()
        if extension in _TABLES:
            longest_first = sorted(self.rows, key=len, reverse=True)
            names = list(dict.fromkeys(name for row in longest_first for name in row))
            with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
                table = csv.DictWriter(file, names, delimiter=_TABLES[extension])
                table.writeheader()
                table.writerows(self.rows)
        elif extension == ".json":
            path.write_text(json.dumps([{name: _for_json(value) for name, value in row.items()} for row in self.rows]))
        else:
            from dmri.view import sweeps

            if extension == ".html":
                path.write_text(sweeps.sweep_page(self.rows, self._truth, self._movies), "utf-8", "backslashreplace")
            else:
                sweeps.sweep_figure(self.rows, self._truth.name).savefig(path, dpi=110)


def checked_outputs(paths: Sequence[str | os.PathLike[str]], overwrite: bool) -> list[Path]:
    outputs = list(dict.fromkeys(Path(path).expanduser() for path in paths))
    for path in outputs:
        if path.suffix.lower() not in _EXTENSIONS:
            raise InputError(
                f"the name {path} does not say which format to write; end it in one of {', '.join(_EXTENSIONS)}"
            )
        check_writable(path, overwrite)
    return outputs


def _for_json(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
