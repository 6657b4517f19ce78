"""The verdict on a new model: its acoustic scale, its errors, and whether pieces serve better."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.report.findings import Findings
from kaldi_ext.scoring.verdict import judge
from kaldi_ext.steps.evaluation.models import Contestant, score_models
from kaldi_ext.steps.language.folder import NewModel
from kaldi_ext.steps.language.text import LanguageText
from kaldi_ext.text.normaliser import Normaliser

_SCALES = (1.0, 0.7, 1.4)  # the first wins a tie


class Trial(NamedTuple):
    """findings: on each vocabulary at its best scale. The first is the one that is written."""

    findings: Findings
    acoustic_scale: float


def _at_scale(folder: VoskFolder, scale: float) -> VoskFolder:
    return replace(folder, decoder_options=folder.decoder_options | {"acoustic-scale": str(scale)})


def try_vocabularies(
    model: NewModel,
    texts: Mapping[str, LanguageText],
    tests: Sequence[Recording],
    normaliser: Normaliser,
    scratch: Path,
) -> Trial:
    """texts: by name. None of them has the transcripts of `tests`."""
    folders = [model.write(scratch / name, text) for name, text in texts.items()]
    contestants = [
        Contestant(f"{folder.root.name} at scale {scale:g}", _at_scale(folder, scale), normaliser)
        for folder in folders
        for scale in _SCALES
    ]
    findings = score_models(contestants, tests, [])
    errors = np.array([row.verdict.total.errors for row in findings.models])
    choices = errors.reshape(len(folders), len(_SCALES)).argmin(axis=1)
    best = [findings.models[n * len(_SCALES) + choice] for n, choice in enumerate(choices)]
    verdicts = judge([row.verdict.scorecard for row in best])
    rows = [
        row._replace(name=name, verdict=verdict)
        for row, name, verdict in zip(best, texts, verdicts, strict=True)
    ]
    return Trial(findings._replace(models=rows), _SCALES[choices[0]])
