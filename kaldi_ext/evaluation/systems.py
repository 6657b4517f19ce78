"""Letting models hear the same recordings, and judging their words."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.evaluation.results import EvaluationResult, Passage, SystemResult
from kaldi_ext.options.speech import ReadingOptions
from kaldi_ext.recognition.phrases import read_phrases
from kaldi_ext.recognition.recogniser import recognise
from kaldi_ext.recognition.vosk_view import lexicon_graph
from kaldi_ext.scoring.passages import TimedHypothesis, shared_cuts
from kaldi_ext.scoring.phrases import count_phrases
from kaldi_ext.scoring.readings import Reference, Words, best_reading
from kaldi_ext.scoring.verdict import Scorecard, judge
from kaldi_ext.text.asides import is_tag
from kaldi_ext.text.normaliser import Normaliser

log = logging.getLogger("kaldi_ext")


class EvaluatedSystem(NamedTuple):
    """A model to score.

    normaliser: writes the transcripts in this model's words, so no other model changes its figures.
    phrases: the only ones that it listens for.
    model_file: another final.mdl, in place of the directory's.
    """

    name: str
    directory: ChainDir
    normaliser: Normaliser
    phrases: Sequence[Words] = ()
    model_file: Path | None = None


def evaluated_system(
    name: str,
    directory: ChainDir,
    language: str,
    phrases: Path | None = None,
    options: ReadingOptions | None = None,
) -> EvaluatedSystem:
    """Fails now if the model cannot listen for the `phrases`."""
    normaliser = Normaliser(directory.words().values(), language)
    if phrases is None:
        return EvaluatedSystem(name, directory, normaliser)
    lexicon_graph(directory)
    return EvaluatedSystem(
        name, directory, normaliser, read_phrases(phrases, normaliser, options or ReadingOptions())
    )


def reference_of(text: str, normaliser: Normaliser) -> Reference:
    """Tags for noises are no words, even where the model has them."""
    return [
        [tuple(word for word in words if not is_tag(word)) for words in slot.readings]
        for slot in normaliser.slots(text)
    ]


def _hear(
    contestant: EvaluatedSystem, recordings: Sequence[Recording]
) -> Iterator[TimedHypothesis]:
    clips = [recording.clip for recording in recordings]
    log.info("decoding %.1f minutes with %s", sum(c.seconds for c in clips) / 60, contestant.name)
    results = recognise(
        contestant.directory, clips, contestant.phrases, contestant.model_file, in_batches=True
    )
    for recording, result in zip(recordings, results, strict=True):
        words = [word for word in result if not is_tag(word.text)]
        heard = tuple(word.text for word in words)
        spoken = best_reading(reference_of(recording.text, contestant.normaliser), heard)
        yield TimedHypothesis(spoken, heard, [(word.start, word.end) for word in words])


class _HeardPassage(NamedTuple):
    """spoken, heard: by model."""

    passage: Passage
    spoken: list[Words]
    heard: list[Words]


def _passages(
    recording: Recording, hearings: Sequence[TimedHypothesis]
) -> Iterator[tuple[str, _HeardPassage]]:
    """With their names. A short recording is one passage."""
    cuts = shared_cuts(hearings, recording.clip.seconds)
    for starts, ends in pairwise(cuts):
        name = recording.name if len(cuts) == 2 else f"{recording.name} at {starts[0].time:.2f} s"
        clip = recording.clip.part(starts[0].time, ends[0].time)
        by_model = list(zip(hearings, starts, ends, strict=True))
        spoken = [hearing.spoken[start.spoken : end.spoken] for hearing, start, end in by_model]
        heard = [hearing.heard[start.heard : end.heard] for hearing, start, end in by_model]
        yield name, _HeardPassage(Passage(recording.speaker, clip), spoken, heard)


def score_models(
    contestants: Sequence[EvaluatedSystem],
    recordings: Sequence[Recording],
    left_out: Sequence[LeftOut],
) -> EvaluationResult:
    """Each model after the first is tested against it. `left_out` is what could not be read."""
    by_model = [list(_hear(contestant, recordings)) for contestant in contestants]
    passages: dict[str, _HeardPassage] = {}
    for recording, *hearings in zip(recordings, *by_model, strict=True):
        passages.update(_passages(recording, hearings))
    cards = [
        Scorecard(
            {name: item.spoken[index] for name, item in passages.items()},
            {name: item.heard[index] for name, item in passages.items()},
        )
        for index in range(len(contestants))
    ]
    models = []
    for contestant, verdict in zip(contestants, judge(cards), strict=True):
        card = verdict.scorecard
        spoken = (word for words in card.spoken.values() for word in words)
        unknown_words = Counter(contestant.normaliser.unknown(spoken))
        phrases = count_phrases(card, contestant.phrases) if contestant.phrases else None
        models.append(SystemResult(contestant.name, verdict, unknown_words, phrases))
    return EvaluationResult(
        models, {name: item.passage for name, item in passages.items()}, left_out
    )
