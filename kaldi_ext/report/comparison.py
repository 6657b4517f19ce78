"""A comparison as one self-contained HTML file."""

import base64
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kaldi_ext.arrays import Floats
from kaldi_ext.report.page import html_table, write_page
from kaldi_ext.report.table import comparison_table
from kaldi_ext.report.word_errors import (
    MARKS_KEY,
    WER_KEY,
    speaker_section,
    system_section,
    utterance_table,
)
from kaldi_ext.scoring.characters import WORDS
from kaldi_ext.scoring.decodes import Comparison
from kaldi_ext.scoring.error_analysis import disputed_utterances
from kaldi_ext.scoring.verdict import Scorecard

_CER_KEY = WER_KEY.replace("WER", "CER").replace("word", "character") + (
    "<p>Below, each character counts as a word.</p>"
)
_SHOWN_PAIRS = 10
_MAX_TICKS = 5  # more labels of nu would overlap


class DataSharing(NamedTuple):
    """Where the weighted frames behind the means of an NRDS model come from.

    shares: (phones that take, phones that give).  own_share: a pdf's own frames, on average.
    """

    shares: Floats
    own_share: float


class ModelDiagnostics(NamedTuple):
    """What the page shows of one model.

    curves: the title, the label of x, and the points of each.  weights: (phones, components).
    """

    name: str
    description: str
    curves: Sequence[tuple[str, str, Sequence[Sequence[float]]]] = ()
    phones: Sequence[str] = ()
    sharing: DataSharing | None = None
    weights: Floats | None = None


def _image(figure: Figure, description: str) -> str:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=100, bbox_inches="tight", metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'


def curve_figure(name: str, x_label: str, points: Sequence[Sequence[float]]) -> Figure:
    figure = Figure((4, 2.4))
    axes = figure.add_subplot(title=name, xlabel=x_label)
    axes.plot(*zip(*points, strict=True), marker="o")
    if x_label == "nu":
        axes.set_xscale("log")
        ticks = [point[0] for point in points][:: math.ceil(len(points) / _MAX_TICKS)]
        axes.set_xticks(ticks, [f"{tick:.3g}" if tick < 100 else f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _heat_map(
    values: Floats, rows: Sequence[str], columns: Sequence[str], labels: tuple[str, str]
) -> str:
    figure = Figure((9, 7))
    axes = figure.add_subplot(ylabel=labels[0], xlabel=labels[1])
    picture = axes.imshow(
        values, aspect="auto", cmap="Blues", norm=PowerNorm(0.4), interpolation="nearest"
    )
    axes.set_yticks(range(len(rows)), rows, fontsize=7)
    if columns:
        axes.set_xticks(range(len(columns)), columns, fontsize=7, rotation=90)
    figure.colorbar(picture)
    return _image(figure, " by ".join(labels))


def _sharing(sharing: DataSharing, names: Sequence[str]) -> Iterator[str]:
    shares, own_share = sharing
    yield f"<h4>Who shares data with whom</h4><p>On average {own_share:.0%} of the weighted"
    yield "frames behind a pdf's means are its own. The picture sorts all of them by phone.</p>"
    yield _heat_map(shares, names, names, ("phone that takes", "phone that gives"))

    shares = shares - np.diag(shares.diagonal())
    largest = np.argsort(-shares, axis=None)[:_SHOWN_PAIRS]
    pairs = [
        (names[taker], names[giver], f"{shares[taker, giver]:.1%}", f"{shares[giver, taker]:.1%}")
        for taker, giver in zip(*np.unravel_index(largest, shares.shape), strict=True)
    ]
    yield html_table([("takes", "gives", "share", "the other way"), *pairs])


def _model_section(model: ModelDiagnostics) -> Iterator[str]:
    yield f"<h3>{escape(model.name)}</h3><p>{escape(model.description)}</p>"
    for name, x_label, points in model.curves:
        if len(points) == 1:
            yield f"<p>{escape(name)}, after its one iteration: {points[0][1]:.6g}</p>"
        elif points:
            yield _image(curve_figure(name, x_label, points), f"{name} by {x_label}")
    if model.sharing:
        yield from _sharing(model.sharing, model.phones)
    if model.weights is not None:
        yield "<h4>Tied weights</h4><p>Averaged over each phone's pdfs.</p>"
        labels = "phone", "component, sorted by its heaviest phone"
        yield _heat_map(model.weights, model.phones, (), labels)


def write_comparison_page(
    path: Path,
    data: str,
    rows: Sequence[Comparison],
    cards: Sequence[Scorecard],
    speakers: Mapping[str, str],
    models: Sequence[ModelDiagnostics],
) -> None:
    by_words = rows[0].unit == WORDS
    page = [
        f"<h1>{'Word' if by_words else 'Character'} errors on {escape(data)}</h1>",
        system_section(comparison_table(rows)),
        WER_KEY if by_words else _CER_KEY,
        *speaker_section(cards, speakers, focus=0),
        f"<h2>Utterances where the systems differ most</h2>{MARKS_KEY}",
    ]
    for place, name in enumerate(disputed_utterances(cards)):
        opening = "<details>" if place else "<details open>"
        table = utterance_table(cards, name, focus=0)
        page.append(f"{opening}<summary>{escape(name)}</summary>{table}</details>")
    page.append("<h2>Models</h2>")
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        for model in models:
            page += _model_section(model)
    write_page(path, data, page)
