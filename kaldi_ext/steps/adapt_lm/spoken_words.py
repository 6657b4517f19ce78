"""Learning from transcribed speech how the new words are really said."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.acoustic.model import AcousticModel
from kaldi_ext.corpora.loading import Recording
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.lexicon.g2p.from_speech import PronunciationChooser, SpokenWord
from kaldi_ext.lexicon.g2p.joint_sequence import G2PHypothesis, Sounds
from kaldi_ext.runner.progress import progress
from kaldi_ext.steps.adapt_lm.new_words import NewWords
from kaldi_ext.steps.adapt_lm.source import GraphSource

_LONGEST_SECONDS = 120
_ENOUGH_RECORDINGS = 12  # of one word
_CANDIDATES = 30
_MOST_PRONUNCIATIONS = 4


class TranscribedRecording(NamedTuple):
    recording: Recording
    words: Sequence[str]


def _find_words(
    model: AcousticModel,
    chooser: PronunciationChooser,
    recording: Recording,
    words: Sequence[Sounds],
) -> list[SpokenWord]:
    """Cut a recording into words. A second pass keeps pauses out of the i-vector, as Vosk does."""
    if not isinstance(model, ChainModel):
        scores = model.scores(recording.clip.samples(model.rate))
        sentence = chooser.find_words(scores, words) if len(scores) else None
        return sentence.words if sentence else []
    front_end = model.front_end
    features = front_end.features(recording.clip.samples(front_end.rate))
    if not len(features):
        return []
    sentence = chooser.find_words(model.input_scores(front_end.inputs(features)), words)
    if sentence and front_end.extractor:
        is_pause = np.repeat(sentence.is_pause, model.subsampling)[: len(features)]
        sentence = chooser.find_words(
            model.input_scores(front_end.inputs(features, is_pause)), words
        )
    return sentence.words if sentence else []


def _collect(
    model: AcousticModel,
    chooser: PronunciationChooser,
    speech: Sequence[TranscribedRecording],
    wanted: Collection[str],
    new: NewWords,
) -> dict[str, list[SpokenWord]]:
    spoken: dict[str, list[SpokenWord]] = defaultdict(list)
    missing = Counter(dict.fromkeys(wanted, _ENOUGH_RECORDINGS))
    with progress("listening", len(speech)) as advance:
        for recording, words in speech:
            advance()
            if not any(missing[word] for word in words):
                continue
            if recording.clip.seconds > _LONGEST_SECONDS:
                reason = f"a length above {_LONGEST_SECONDS} s, with no times"
                new.left_out.append(LeftOut(recording.name, reason))
                continue
            sounds = [new.likeliest(word) for word in words if word in new]
            is_sayable = len(sounds) == len(words)
            found = _find_words(model, chooser, recording, sounds) if is_sayable else []
            if not found:
                new.left_out.append(LeftOut(recording.name, "text that does not fit its speech"))
            for word, example in zip(words, found, strict=False):
                if missing[word]:
                    missing[word] -= 1
                    spoken[word].append(example)
    return spoken


def learn_pronunciations(
    model: AcousticModel, source: GraphSource, speech: Sequence[TranscribedRecording], new: NewWords
) -> int:
    """Add the spoken pronunciations of new words and names to `new`, and count those words."""
    pronouncer = new.pronouncer
    alphabet = sorted({sound for _, sounds in pronouncer.entries for sound in sounds})
    chooser = PronunciationChooser(source.hmms, source.positions, source.silence, alphabet)
    wanted = {*new.pronunciations, *(word for words in new.phrases for word in words)}
    spoken = _collect(model, chooser, speech, wanted, new)
    for word, examples in spoken.items():
        guesses = [G2PHypothesis(*way[:2]) for way in new.pronunciations.get(word, [])]
        guesses += pronouncer.guesses(word, _CANDIDATES, new.acronyms)
        new.add_spoken(word, chooser.choose(guesses, examples, _MOST_PRONUNCIATIONS))
    return len(spoken)
