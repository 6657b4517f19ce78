"""Decoding the same recordings with several models, and scoring their words."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.evaluation.normalising import in_vocabulary, with_open_vocabulary
from kaldi_ext.evaluation.results import EvaluationResult, Passage, SystemResult
from kaldi_ext.recognition.recogniser import RecogniserSpec, recognise
from kaldi_ext.recognition.speakers import speaker_key
from kaldi_ext.scoring.passages import TimedHypothesis, shared_cuts
from kaldi_ext.scoring.phrases import count_phrases
from kaldi_ext.scoring.readings import Words
from kaldi_ext.scoring.verdict import Scorecard, judge
from kaldi_ext.text.normaliser import Normaliser

log = logging.getLogger("kaldi_ext")


class EvaluatedSystem(NamedTuple):
    """A model to score.

    normaliser: writes the transcripts in this model's words, so no other model changes its figures.
    """

    name: str
    spec: RecogniserSpec
    normaliser: Normaliser


def evaluated_system(name: str, spec: RecogniserSpec, language: str) -> EvaluatedSystem:
    return EvaluatedSystem(name, spec, Normaliser(spec.vocabulary(), language, spec.orthography()))


def _decode(system: EvaluatedSystem, recordings: Sequence[Recording]) -> list[TimedHypothesis]:
    spec = system.spec
    clips = [recording.clip for recording in recordings]
    log.info("decoding %.1f minutes with %s", sum(c.seconds for c in clips) / 60, system.name)
    if spec.must_guess_language:
        with spec.open() as recogniser:
            spec = replace(spec, language=recogniser.guess_language(clips))
        if spec.language:
            log.info("%s hears the language %s: if not, give --language", spec.name, spec.language)
    texts = [recording.text for recording in recordings]
    speakers = [speaker_key(x.name, x.speaker, x.span) for x in recordings]
    results = recognise(spec, clips, in_batches=True, speakers=speakers)
    if spec.has_vocabulary:
        return [in_vocabulary(*x, system.normaliser) for x in zip(texts, results, strict=True)]
    return with_open_vocabulary(texts, results, system.normaliser.language or spec.language)


class _DecodedPassage(NamedTuple):
    """A passage with the reference (`spoken`) and the hypothesis (`heard`) of each model."""

    passage: Passage
    spoken: list[Words]
    heard: list[Words]


def _passages(
    recording: Recording, hypotheses: Sequence[TimedHypothesis]
) -> Iterator[tuple[str, _DecodedPassage]]:
    """The passages of a recording, with their names. A short recording is one passage."""
    cuts = shared_cuts(hypotheses, recording.clip.seconds)
    for starts, ends in pairwise(cuts):
        name = recording.name if len(cuts) == 2 else f"{recording.name} at {starts[0].time:.2f} s"
        clip = recording.clip.part(starts[0].time, ends[0].time)
        by_model = list(zip(hypotheses, starts, ends, strict=True))
        spoken = [
            hypothesis.spoken[start.spoken : end.spoken] for hypothesis, start, end in by_model
        ]
        heard = [hypothesis.heard[start.heard : end.heard] for hypothesis, start, end in by_model]
        yield name, _DecodedPassage(Passage(recording.speaker, clip), spoken, heard)


def score_models(
    systems: Sequence[EvaluatedSystem],
    recordings: Sequence[Recording],
    left_out: Sequence[LeftOut],
) -> EvaluationResult:
    """Score each model, and test it against the first. left_out: what could not be read."""
    by_model = [_decode(system, recordings) for system in systems]
    passages: dict[str, _DecodedPassage] = {}
    for recording, *hypotheses in zip(recordings, *by_model, strict=True):
        passages.update(_passages(recording, hypotheses))
    cards = [
        Scorecard(
            {name: item.spoken[index] for name, item in passages.items()},
            {name: item.heard[index] for name, item in passages.items()},
        )
        for index in range(len(systems))
    ]
    models = []
    for system, verdict in zip(systems, judge(cards), strict=True):
        card = verdict.scorecard
        spoken = (word for words in card.spoken.values() for word in words)
        spec = system.spec
        oov_words = Counter(system.normaliser.oov_words(spoken) if spec.has_vocabulary else ())
        phrases = count_phrases(card, spec.phrases) if spec.phrases else None
        models.append(SystemResult(system.name, verdict, oov_words, phrases))
    return EvaluationResult(
        models, {name: item.passage for name, item in passages.items()}, left_out
    )
