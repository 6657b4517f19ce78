"""The verdict on a new model: its errors, its acoustic scale, and whether pieces serve better."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.evaluation.results import EvaluationResult, SystemResult, deciding_scorecards
from kaldi_ext.evaluation.systems import EvaluatedSystem, score_models
from kaldi_ext.report.new_model import PIECES, WORDS
from kaldi_ext.scoring.verdict import judge
from kaldi_ext.steps.train_nnet.new_model import NewModel
from kaldi_ext.steps.train_nnet.text import LmText
from kaldi_ext.text.normaliser import Normaliser

# The usual acoustic scale, and the others that are tried.
_VOSK_SCALES = {WORDS: (0.7, 0.5, 1.0), PIECES: (1.0, 0.7, 1.4)}
_ENCODER_SCALES = _VOSK_SCALES | {PIECES: (1.4, 1.0, 2.0)}
_MOST_P_VALUE = 0.25  # of a gain by another scale. Few held-out words would else choose by chance


def _scales(model: NewModel, vocabulary: str) -> Sequence[float]:
    return (_VOSK_SCALES if model.is_for_vosk else _ENCODER_SCALES)[vocabulary]


class DecodingSetting(NamedTuple):
    """How a model is decoded. vocabulary: WORDS or PIECES."""

    vocabulary: str
    acoustic_scale: float

    @classmethod
    def usual(cls, model: NewModel, vocabulary: str) -> "DecodingSetting":
        return cls(vocabulary, _scales(model, vocabulary)[0])


class DecodingTrial(NamedTuple):
    """Each vocabulary's result at its best acoustic scale, in the order of `decodings`."""

    evaluation: EvaluationResult
    decodings: list[DecodingSetting]


def _judged(rows: Sequence[SystemResult]) -> list[SystemResult]:
    """The rows, each tested against the first."""
    verdicts = judge([row.verdict.scorecard for row in rows])
    return [row._replace(verdict=verdict) for row, verdict in zip(rows, verdicts, strict=True)]


def _best_scale(rows: Sequence[SystemResult]) -> int:
    """The index of the row with the best acoustic scale. The first has the usual one."""
    verdicts = judge(deciding_scorecards(rows))
    best = min(range(len(rows)), key=lambda place: verdicts[place].total.errors)
    p_value = verdicts[best].p_value
    return best if p_value is not None and p_value <= _MOST_P_VALUE else 0


def try_vocabularies(
    model: NewModel,
    texts: Mapping[str, LmText],
    may_choose: bool,
    tests: Sequence[Recording],
    normaliser: Normaliser,
    scratch: Path,
) -> DecodingTrial:
    """Decode `tests` with the text of each vocabulary, which lacks their transcripts.

    The first is taken, unless one `may_choose` and the other makes fewer errors.
    """
    decodings = [DecodingSetting(name, scale) for name in texts for scale in _scales(model, name)]
    specs = [
        spec
        for name, text in texts.items()
        for spec in model.trial_specs(scratch / name, text, _scales(model, name))
    ]
    systems = [
        EvaluatedSystem(f"{name} at scale {scale:g}", spec, normaliser)
        for (name, scale), spec in zip(decodings, specs, strict=True)
    ]
    evaluation = score_models(systems, tests, [])
    rows = dict(zip(decodings, evaluation.models, strict=True))
    best = []
    for name in texts:
        own = [decoding for decoding in decodings if decoding.vocabulary == name]
        best.append(own[_best_scale([rows[decoding] for decoding in own])])
    if may_choose:
        cards = deciding_scorecards([rows[decoding] for decoding in best])
        errors = {decoding: card.total.errors for decoding, card in zip(best, cards, strict=True)}
        best.sort(key=errors.__getitem__)
    named = [rows[decoding]._replace(name=decoding.vocabulary) for decoding in best]
    return DecodingTrial(evaluation._replace(models=_judged(named)), best)
