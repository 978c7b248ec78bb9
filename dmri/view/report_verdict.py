"""The head of the report: the verdict in plain words, the warnings, and pictures of the residual."""

from html import escape

import numpy as np

from dmri.core.arrays import Array
from dmri.records import Series
from dmri.records.verdict import Verdict, worst_of
from dmri.view.display import view_of
from dmri.view.report_data import png_source

_WHITE_PLACE = 5.0  # times the noise
_WHITE_PICTURE = 3.0  # times the typical pixel, at least, so that noise alone looks dull


def verdict_section(series: Series) -> str:
    """HTML. Images that dmri did not solve have no verdict, and get only their warnings."""
    texts = (escape(note.text) for note in series.notes if note.is_warning)
    warnings = "".join(f'<p class="warning"><b>Warning:</b> {text}</p>' for text in texts)
    verdict, fits = series.verdict, series.fits
    if verdict is None:
        return warnings
    index = worst_of(fits)
    fit, picture = fits[index], fits[index].picture
    where = f"frame {fit.by_frame.argmax()}" + (f" of slice {index}" if len(fits) > 1 else "")
    if not series.volume and len(fits) == series.slice_count:
        picture = view_of(series.geometry, index).apply(picture)
    white = max(_WHITE_PICTURE * np.median(picture), np.quantile(picture, 0.995))
    figures = [
        _figure(
            picture / (white or 1), f"The residual as an image, in {where}, which fits worst. Noise is an even grey"
        ),
        _figure(fit.by_place / _WHITE_PLACE, f"The residual in k-space. White is {_WHITE_PLACE:g} times the noise"),
    ]
    words = "".join(f"<p>{sentence}</p>" for sentence in _explanation(verdict, several=len(fits) > 1))
    return (
        f'<section id="verdict" class="card verdict {verdict.level}"><div class="words">'
        f"<h2>{verdict.headline.capitalize()}</h2>{warnings}{words}</div>{''.join(figures)}</section>"
    )


def _explanation(verdict: Verdict, several: bool) -> list[str]:
    sentences = [
        "The residual is what is left of the measured samples after taking away those that the images predict. "
        f"{'In the worst slice it' if several else 'It'} is <b>{verdict.misfit:.2f} times the noise</b>, and leaves "
        f"<b>{verdict.unexplained:.0%} of the signal</b> unexplained. "
        "Near 1 is ideal, and sound scans from real scanners reach about 2."
    ]
    if verdict.sampling_error is not None:
        error = f"an error of about <b>{verdict.sampling_error:.0%}</b>"
        error = error if verdict.sampling_error >= 0.005 else "<b>less error than the noise</b>"
        sentences.append(
            "Some readouts were hidden from a second solve, which predicted them to within "
            f"<b>{verdict.held_out:.1f} times the noise</b>. If the samples that were never taken are as far off, "
            f"undersampling has put {error} into the images."
        )
    if verdict.change_kept is None:
        return [
            *sentences,
            '<span class="muted">A good fit cannot show that there were enough samples, or that nothing was smoothed '
            "away. <code>--check</code> measures both.</span>",
        ]
    return [
        *sentences,
        f"Small spots were added to the data of single frames, and <b>{verdict.change_kept:.0%}</b> of their "
        "contrast came through. Expect a brief, faint event to be weakened as much.",
    ]


def _figure(shades: Array, caption: str) -> str:
    source = png_source(np.rint(255 * shades.clip(0, 1)).astype(np.uint8))
    return f'<figure><img src="{source}" alt=""><figcaption>{caption}.</figcaption></figure>'
