"""A comparison as one self-contained HTML file."""

import base64
import io
import math
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kaldi_ext.acoustic.registry import family_of
from kaldi_ext.arrays import Floats, Ints, sum_rows
from kaldi_ext.directories.files import parent_dir
from kaldi_ext.directories.kaldi.lang_dir import base_phones
from kaldi_ext.directories.kaldi.model_dir import RECORD, ModelDir
from kaldi_ext.formats.streams import printable
from kaldi_ext.formats.text import read_lines, read_map, read_symbols
from kaldi_ext.formats.values import read_matrix, read_vector
from kaldi_ext.report.page import (
    WER_KEY,
    html_table,
    speaker_section,
    utterance_section,
    write_page,
)
from kaldi_ext.report.table import table_cells, table_note
from kaldi_ext.scoring.characters import WORDS
from kaldi_ext.scoring.decodes import Comparison, DecodeResult
from kaldi_ext.scoring.verdict import Transcripts
from kaldi_ext.trees.systems import monophone_states

_CER_KEY = WER_KEY.replace("WER", "CER").replace("word", "character") + (
    "<p>Below, each character counts as a word.</p>"
)
_SHOWN_PAIRS = 10
_MAX_COMPONENTS = 1000
_MAX_TICKS = 5  # more labels of nu would overlap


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


def _curves(model: ModelDir) -> Iterator[str]:
    curves = [
        (name, "iteration", list(enumerate(values, 1)))
        for name, values in model.record.get("history", {}).items()
    ]
    curves.append(("held-out fit", "nu", model.record.get("held_out_by_nu", [])))
    for name, x_label, points in curves:
        if len(points) == 1:
            yield f"<p>{escape(name)}, after its one iteration: {points[0][1]:.6g}</p>"
        elif points:
            yield _image(curve_figure(name, x_label, points), f"{name} by {x_label}")


def _heat_map(
    values: Floats, rows: list[str], columns: list[str] | None, labels: tuple[str, str]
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


class _Pdfs(NamedTuple):
    """phones, occupancies: (pdfs,).  names: of each phone that `phones` numbers."""

    phones: Ints
    occupancies: Floats
    names: list[str]


def _sharing(model: ModelDir, pdfs: _Pdfs) -> Iterator[str]:
    """Each pdf's frames, by the phone that they came from, after weighting."""
    names = pdfs.names
    shares = np.zeros((len(names), len(names)))  # by the phone that takes, and that gives
    own_shares = []
    for _, line in read_lines(model.path / "sharing.txt"):
        neighbours, weights = np.array(line.split(), float).reshape(-1, 2).T
        neighbours = neighbours.astype(int)
        frames = weights * pdfs.occupancies[neighbours]
        if frames.any():
            phones = pdfs.phones[neighbours]
            np.add.at(shares[phones[0]], phones, frames / frames.sum())
            own_shares.append(frames[0] / frames.sum())
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-10)
    own_share = np.mean(own_shares)
    yield f"<h4>Who shares data with whom</h4><p>On average {own_share:.0%} of the weighted"
    yield "frames behind a pdf's means are its own. The picture sorts all of them by phone.</p>"
    yield _heat_map(shares, names, names, ("phone that takes", "phone that gives"))

    np.fill_diagonal(shares, 0)
    largest = np.argsort(-shares, axis=None)[:_SHOWN_PAIRS]
    pairs = [
        (names[taker], names[giver], f"{shares[taker, giver]:.1%}", f"{shares[giver, taker]:.1%}")
        for taker, giver in zip(*np.unravel_index(largest, shares.shape), strict=True)
    ]
    yield html_table([("takes", "gives", "share", "the other way"), *pairs])


def _weights(model: ModelDir, pdfs: _Pdfs) -> Iterator[str]:
    phones, occupancies, names = pdfs
    weights = read_matrix(model.path / "weights.mat")
    if model.record["model"]["log_domain"]:
        weights = np.maximum(weights, 0)
    totals = np.maximum(np.bincount(phones, occupancies, len(names)), 1e-10)
    means = sum_rows(weights * occupancies[:, None], phones, len(names)) / totals[:, None]
    heaviest = np.argsort(-means.max(axis=0))[:_MAX_COMPONENTS]
    order = heaviest[np.argsort(means[:, heaviest].argmax(axis=0), kind="stable")]
    yield "<h4>Tied weights</h4><p>Averaged over each phone's pdfs.</p>"
    yield _heat_map(
        means[:, order], names, None, ("phone", "component, sorted by its heaviest phone")
    )


def _phone_name(symbol: str) -> str:
    """Without its word position."""
    return printable(symbol.rpartition("_")[0] or symbol)


def _method(directory: Path, lang: Path) -> Iterator[str]:
    model = ModelDir(directory)
    family = family_of(model)
    yield f"<h3>{escape(str(directory))}</h3>"
    if family.has_members:
        yield f"<p>{escape(family.combination().describe())}</p>"
        return
    symbols = read_symbols(lang / "phones.txt")
    phone_sets = base_phones(lang, model.transitions.topology)
    pdfs = _Pdfs(
        phones=monophone_states(model.transitions, phone_sets).phones,
        occupancies=read_vector(directory / "final.occs"),
        names=[_phone_name(symbols.get(phones[0], "?")) for phones in phone_sets],
    )
    made_by = f"{model.record.get('stage')}: {family.name}, {model.transitions.num_pdfs} pdfs"
    yield f"<p>{escape(made_by)}</p>"
    yield from _curves(model)
    if (directory / "sharing.txt").exists():
        yield from _sharing(model, pdfs)
    if (directory / "weights.mat").exists():
        yield from _weights(model, pdfs)


def _sections(
    lang: Path,
    data: Path,
    references: Transcripts,
    rows: Sequence[Comparison],
    decoded: Sequence[DecodeResult],
) -> Iterator[str]:
    speaker_of = read_map(data / "utt2spk")
    errors = np.array([result.errors for result in decoded])
    numbered = table_cells(rows)
    for number, row in enumerate(numbered[1:], 1):
        row[0] = f"{number}. {row[0]}"
    by_words = rows[0].unit == WORDS
    yield f"<h1>{'Word' if by_words else 'Character'} errors on {escape(str(data))}</h1>"
    yield f"{html_table(numbered)}<p>{escape(table_note(rows))}</p>"
    yield WER_KEY if by_words else _CER_KEY

    hypotheses = [result.hypotheses for result in decoded]
    yield from speaker_section(references, speaker_of, errors)
    yield from utterance_section(references, hypotheses, errors)

    yield "<h2>Models</h2>"
    for directory in dict.fromkeys(parent_dir(Path(row.decode_dir)) for row in rows):
        if (directory / RECORD).exists():
            yield from _method(directory, lang)


def write_report(
    path: Path,
    lang: Path,
    data: Path,
    references: Transcripts,
    rows: Sequence[Comparison],
    decoded: Sequence[DecodeResult],
) -> None:
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        write_page(path, str(data), _sections(lang, data, references, rows, decoded))
