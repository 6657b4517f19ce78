"""The verdict on a CTC model's candidates: whether tuned blocks pay, and whether any is kept."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kaldi_ext.alignment.aligner import Aligner
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.evaluation.results import SystemResult
from kaldi_ext.evaluation.systems import EvaluatedSystem, score_models
from kaldi_ext.recognition.encoder import LoadedSpec
from kaldi_ext.report.adaptation import AdaptationVerdict
from kaldi_ext.scoring.keeping import Decision, decide, relative_gain
from kaldi_ext.scoring.verdict import judge
from kaldi_ext.steps.adapt_ctc.graph import CtcGraph
from kaldi_ext.steps.adapt_ctc.model import CtcModel
from kaldi_ext.steps.adapt_nnet.old_speech import measure_forgetting
from kaldi_ext.steps.adapt_nnet.verdict import caveats_of
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.held_out import DataSplit
from kaldi_ext.training.chain.supervision import SupervisionBuilder


class CtcSystem(NamedTuple):
    """A model in a graph."""

    model: CtcModel
    graph: CtcGraph

    def evaluated(self, name: str, language: str) -> EvaluatedSystem:
        model = self.model.at_scale(self.graph.acoustic_scale)
        spec = LoadedSpec(model.acoustic_model(), self.graph.files)
        normaliser = Normaliser(spec.vocabulary(), language, model.lexicon.orthography)
        return EvaluatedSystem(name, spec, normaliser)


class _Scored(NamedTuple):
    system: CtcSystem
    result: SystemResult


def _mean_fit(model: CtcModel, builder: SupervisionBuilder, tests: Sequence[Recording]) -> float:
    """The mean log-posterior of the transcripts that can be aligned, for each frame of speech."""
    lexicon = builder.aligner.lexicon
    aligner = Aligner(replace(model, acoustic_scale=1.0).acoustic_model(), lexicon)
    fits = []
    for item in tests:
        words = builder.normaliser.words(item.text)
        if words and all(word in lexicon.word_ids for word in words):
            alignment = aligner.align(aligner.scores(item.clip), words)
            fits += [alignment.fit] if alignment else []
    return float(np.mean(fits)) if fits else 0.0


def judge_candidates(
    original: CtcSystem,
    candidates: Sequence[CtcSystem],
    builder: SupervisionBuilder,
    speech: DataSplit,
    old_tests: Sequence[Recording],
) -> tuple[CtcModel, AdaptationVerdict]:
    """The best candidate on `speech.tests`, and its verdict. A later one must beat the earlier."""
    tests = speech.tests
    language = builder.normaliser.language
    systems = [
        original.evaluated("original", language),
        *(x.evaluated(f"{len(x.model.top.blocks)} tuned blocks", language) for x in candidates),
    ]
    evaluation = score_models(systems, tests, speech.dev_left_out if speech.dev else [])
    before, best, *others = map(_Scored, (original, *candidates), evaluation.models)

    def compared(first: _Scored, second: _Scored) -> tuple[Decision, SystemResult]:
        old, new = judge([first.result.verdict.scorecard, second.result.verdict.scorecard])
        fits = (_mean_fit(x.system.model, builder, tests) for x in (first, second))
        return decide(old, new, lambda: relative_gain(*fits)), second.result._replace(verdict=new)

    caveats = caveats_of(speech, was_chosen=bool(others))
    if others:
        rates = (
            f"{x.result.verdict.total.rate:.2f}% with {x.result.name}" for x in (best, *others)
        )
        caveats.insert(0, f"The candidates had {' and '.join(rates)}.")
    for other in others:
        if compared(best, other)[0].is_kept:
            best = other
    decision, after = compared(before, best)
    evaluation = evaluation._replace(models=[before.result, after._replace(name="adapted")])
    forgetting = None
    if old_tests:
        adapted = best.system.evaluated("adapted", language)
        forgetting = measure_forgetting(systems[0], adapted, old_tests)
    teacher = next((item.teacher for item in tests if item.teacher), "")
    return best.system.model, AdaptationVerdict(evaluation, decision, caveats, teacher, forgetting)
