"""From recordings and their text to training examples, leaving out what cannot be used."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.alignment.aligner import Aligner
from kaldi_ext.alignment.subtitles import fit_cues
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.corpora.loading import Recording
from kaldi_ext.corpora.tally import UNKNOWN_WORD, LeftOut
from kaldi_ext.corpora.text_length import TOO_SHORT, without_overlong_texts
from kaldi_ext.runner.threads import map_in_threads
from kaldi_ext.text.normaliser import Normaliser, Slot, first_reading
from kaldi_ext.training.chain.cutting import LONGEST_SECONDS, cut
from kaldi_ext.training.chain.examples import AlignedExample, store_example
from kaldi_ext.training.chain.matching import NO_SPEECH, MatchScores, objections, weigh
from kaldi_ext.training.labelling.trust import frame_weights, known_runs, slot_confidences

EMPTY = "empty transcript"
NOT_FOUND = "text that was not found in its recording"
NO_TEXT = "speech without text"
_LEAST_REPORTED_SECONDS = 1.0  # of speech without text


class _Unchecked(NamedTuple):
    """A recording, or a piece of one, with the slots of its text.

    confidences: a teacher's in each slot, if it told them.
    """

    audio: Recording
    slots: Sequence[Slot]
    confidences: Sequence[float] = ()


def _part(recording: Recording, name: str, clip: Clip) -> Recording:
    origin = recording.origin.of_piece(recording.clip, clip)
    return recording._replace(name=name, clip=clip, origin=origin)


class _Weighed(NamedTuple):
    usable: AlignedExample
    evidence: MatchScores


def _known_parts(
    label: _Unchecked, aligner: Aligner, normaliser: Normaliser
) -> Iterator[_Unchecked | LeftOut]:
    """A word that the model lacks costs a label only that word."""
    is_known = normaliser.__contains__
    lacking = [
        slot for slot in label.slots if not any(all(map(is_known, x)) for x in slot.readings)
    ]
    if not lacking:
        yield label
        return
    audio = label.audio
    yield LeftOut(audio.name, UNKNOWN_WORD, " ".join(normaliser.unknown(first_reading(lacking))))
    placements = aligner.place_exactly(aligner.scores(audio.clip), label.slots)
    for start, end, run in known_runs(placements, is_known, audio.clip.seconds):
        part = _part(audio, f"{audio.name} from {start:.2f} s", audio.clip.part(start, end))
        yield _Unchecked(part, label.slots[run], label.confidences[run])


def _pieces(
    recording: Recording, aligner: Aligner, normaliser: Normaliser
) -> Iterator[_Unchecked | LeftOut]:
    whole = recording.clip
    slots = normaliser.slots(recording.text)
    if not any(reading for slot in slots for reading in slot.readings):
        yield LeftOut(recording.name, EMPTY, recording.text.strip())
        return
    if whole.seconds <= LONGEST_SECONDS and recording.teacher:
        confidences = slot_confidences(recording.text, recording.confidences, slots)
        yield from _known_parts(_Unchecked(recording, slots, confidences), aligner, normaliser)
        return
    if whole.seconds <= LONGEST_SECONDS:
        yield _Unchecked(recording, slots)
        return
    placements = aligner.place(whole, slots)
    if not placements:
        yield LeftOut(recording.name, NO_SPEECH)
        return
    for clip, spoken in cut(whole, slots, placements, normaliser.__contains__):
        name = f"{recording.name} at {(clip.first - whole.first) / clip.rate:.2f} s"
        if spoken and clip.seconds:
            yield _Unchecked(_part(recording, name, clip), spoken)
        elif spoken:
            yield LeftOut(name, NOT_FOUND, " ".join(first_reading(spoken)))
        elif clip.seconds >= _LEAST_REPORTED_SECONDS:
            yield LeftOut(name, NO_TEXT, f"{clip.seconds:.1f} s")


def _check_and_store(
    piece: _Unchecked, model: ChainModel, aligner: Aligner, path: Path
) -> _Weighed | LeftOut:
    audio = piece.audio
    scores = aligner.scores(audio.clip)
    words = aligner.choose_words(scores, piece.slots)
    if not words:
        return LeftOut(audio.name, EMPTY, " ".join(slot.typed for slot in piece.slots))
    if unknown := [word for word in words if word not in aligner.lexicon.word_ids]:
        return LeftOut(audio.name, UNKNOWN_WORD, " ".join(unknown))
    alignment = aligner.align(scores, words)
    if alignment is None:
        return LeftOut(audio.name, TOO_SHORT, f"{audio.clip.seconds:.1f} s for {len(words)} words")
    fit = alignment.fit
    weights = None
    if piece.confidences:
        times = (np.arange(len(scores)) + 0.5) * model.frame_seconds
        placements = aligner.place_exactly(scores, piece.slots)
        weights = frame_weights(placements, piece.confidences, times)
    store_example(path, alignment, weights)
    utterance = audio._replace(text=" ".join(words), whole=None, span=None, confidences=())
    evidence = weigh(aligner, audio.clip, scores, words, fit)
    return _Weighed(AlignedExample(utterance, path, fit), evidence)


def prepare_examples(
    model: ChainModel,
    aligner: Aligner,
    normaliser: Normaliser,
    items: Sequence[Recording | LeftOut],
    directory: Path,
) -> tuple[list[AlignedExample], list[LeftOut]]:
    """Cut and check the recordings, and write an example of each utterance into `directory`."""
    directory.mkdir(parents=True, exist_ok=True)
    items = without_overlong_texts(items)
    left_out = [item for item in items if isinstance(item, LeftOut)]
    recordings = fit_cues(aligner, normaliser, [x for x in items if isinstance(x, Recording)])

    def pieces_of(recording: Recording) -> list[_Unchecked | LeftOut]:
        return list(_pieces(recording, aligner, normaliser))

    parts = [x for own in map_in_threads(pieces_of, recordings, "cutting recordings") for x in own]
    left_out += [part for part in parts if isinstance(part, LeftOut)]
    pieces = [part for part in parts if isinstance(part, _Unchecked)]

    def check(number: int) -> _Weighed | LeftOut:
        return _check_and_store(pieces[number], model, aligner, directory / f"{number}.npz")

    results = list(map_in_threads(check, range(len(pieces)), "checking recordings"))
    left_out += [result for result in results if isinstance(result, LeftOut)]
    weighed = [result for result in results if isinstance(result, _Weighed)]

    usable = []
    for (item, _), reason in zip(weighed, objections([x.evidence for x in weighed]), strict=True):
        if reason:
            left_out.append(LeftOut(item.utterance.name, reason, item.utterance.text))
        else:
            usable.append(item)
    return usable, left_out


def unknown_word_remedies(left_out: Sequence[LeftOut]) -> list[str]:
    """Lines to follow those of the `Tally`, where the words were not added."""
    words = [x for item in left_out if item.reason == UNKNOWN_WORD for x in item.detail.split()]
    lines = []
    if words:
        lines.append("--add-words true teaches the model those words, and keeps their speech")
    if any(letter.isdecimal() for word in words for letter in word):
        lines.append("numbers are left in digits: give --language, or write them as they were said")
    return lines
