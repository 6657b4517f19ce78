"""Gathering what the report of a comparison shows: the errors, and each model's diagnostics."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.registry import family_of
from kaldi_ext.arrays import Floats, Ints, sum_rows
from kaldi_ext.directories.files import parent_dir
from kaldi_ext.directories.kaldi.lang_dir import base_phones
from kaldi_ext.directories.kaldi.model_dir import RECORD, ModelDir
from kaldi_ext.formats.streams import printable
from kaldi_ext.formats.text import read_lines, read_map, read_symbols
from kaldi_ext.formats.values import read_matrix, read_vector
from kaldi_ext.report.comparison import DataSharing, ModelDiagnostics, write_comparison_page
from kaldi_ext.scoring.decodes import Comparison, DecodeResult
from kaldi_ext.scoring.verdict import Scorecard, Transcripts
from kaldi_ext.trees.systems import monophone_states

_MAX_COMPONENTS = 1000


def _data_sharing(path: Path, phones: Ints, occupancies: Floats, num_phones: int) -> DataSharing:
    """NRDS's sharing weights, summed up by phone. phones, occupancies: (pdfs,)."""
    shares = np.zeros((num_phones, num_phones))
    own_shares = []
    for _, line in read_lines(path):
        neighbours, weights = np.array(line.split(), float).reshape(-1, 2).T
        neighbours = neighbours.astype(int)
        frames = weights * occupancies[neighbours]
        if frames.any():
            np.add.at(shares[phones[neighbours[0]]], phones[neighbours], frames / frames.sum())
            own_shares.append(frames[0] / frames.sum())
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-10)
    return DataSharing(shares, float(np.mean(own_shares)))


def _phone_weights(model: ModelDir, phones: Ints, occupancies: Floats, num_phones: int) -> Floats:
    """The tied weights, averaged by phone, with the components sorted by their heaviest phone."""
    weights = read_matrix(model.path / "weights.mat")
    if model.record["model"]["log_domain"]:
        weights = np.maximum(weights, 0)
    totals = np.maximum(np.bincount(phones, occupancies, num_phones), 1e-10)
    means = sum_rows(weights * occupancies[:, None], phones, num_phones) / totals[:, None]
    heaviest = np.argsort(-means.max(axis=0))[:_MAX_COMPONENTS]
    return means[:, heaviest[np.argsort(means[:, heaviest].argmax(axis=0), kind="stable")]]


def _read_diagnostics(directory: Path, lang: Path) -> ModelDiagnostics:
    model = ModelDir(directory)
    family = family_of(model)
    if family.has_members:
        return ModelDiagnostics(str(directory), family.combination().describe())
    symbols = read_symbols(lang / "phones.txt")
    phone_sets = base_phones(lang, model.transitions.topology)
    names = (symbols.get(variants[0], "?") for variants in phone_sets)
    phones = monophone_states(model.transitions, phone_sets).phones
    occupancies = read_vector(directory / "final.occs")

    history = model.record.get("history", {})
    curves = [(name, "iteration", list(enumerate(values, 1))) for name, values in history.items()]
    curves.append(("held-out fit", "nu", model.record.get("held_out_by_nu", [])))
    sharing = weights = None
    if (directory / "sharing.txt").exists():
        sharing = _data_sharing(directory / "sharing.txt", phones, occupancies, len(phone_sets))
    if (directory / "weights.mat").exists():
        weights = _phone_weights(model, phones, occupancies, len(phone_sets))
    description = f"{model.record.get('stage')}: {family.name}, {model.transitions.num_pdfs} pdfs"
    base_names = [printable(name.rpartition("_")[0] or name) for name in names]
    return ModelDiagnostics(str(directory), description, curves, base_names, sharing, weights)


def write_report(
    path: Path,
    lang: Path,
    data: Path,
    references: Transcripts,
    rows: Sequence[Comparison],
    decodes: Sequence[DecodeResult],
) -> None:
    cards = [Scorecard(references, decode.hypotheses) for decode in decodes]
    directories = dict.fromkeys(parent_dir(decode.decode_dir) for decode in decodes)
    models = [_read_diagnostics(x, lang) for x in directories if (x / RECORD).exists()]
    write_comparison_page(path, str(data), rows, cards, read_map(data / "utt2spk"), models)
