"""Figures and movies that show themselves in a notebook, or with plt.show()."""

import base64
import io
import sys
import threading
from collections import deque
from html import escape
from typing import Any

from matplotlib.figure import Figure

from dmri.io.images.parts import take_part
from dmri.records import Series
from dmri.view.movie import write_gif

_MOST_OPEN = 15  # pyplot keeps every figure that it knows of, and warns beyond 20
_open: deque[Figure] = deque()


class NotebookFigure(Figure):
    """A figure that a notebook shows once, whether or not pyplot knows of it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()

    def _ipython_display_(self) -> None:
        bundle = {"image/png": base64.b64encode(self._repr_png_()).decode(), "text/plain": repr(self)}
        sys.modules["IPython.display"].display(bundle, raw=True)
        pyplot = sys.modules.get("matplotlib.pyplot")
        if pyplot and "inline" in pyplot.get_backend():
            pyplot.close(self)  # or it would appear again at the end of the cell


def plain_figure(**style: Any) -> Figure:
    """A figure that pyplot does not know of. It needs no display, and changes no global setting."""
    return NotebookFigure(layout="constrained", **style)


def showable_figure(**style: Any) -> Figure:
    """A figure that plt.show() shows if the program uses pyplot."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot is None or threading.current_thread() is not threading.main_thread():
        return plain_figure(**style)
    while len(_open) >= _MOST_OPEN:
        pyplot.close(_open.popleft())
    _open.append(pyplot.figure(FigureClass=NotebookFigure, layout="constrained", **style))
    return _open[-1]


def movie_tag(series: Series, window: tuple[float, float] | None = None) -> str:
    """An HTML image that holds the magnitude as a looping GIF."""
    buffer = io.BytesIO()
    write_gif(buffer, take_part(series, "magnitude"), part="magnitude", window=window)
    return f'<img alt="{escape(series.name or "movie")}" src="{data_address("gif", buffer.getvalue())}">'


def data_address(kind: str, picture: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"


def series_html(series: Series) -> str:
    return f"{movie_tag(series)}<pre>{escape(repr(series))}</pre>"
