"""Reading the speech of an adaptation once, and accounting for what was left out."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path

from kaldi_ext.corpora.audio import Clip
from kaldi_ext.corpora.speech import Item, Recording, SpeechSource
from kaldi_ext.corpora.tally import UNKNOWN_WORD, LeftOut
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.families.chain_model import ChainModel
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.steps.nnet.alignment import Aligner
from kaldi_ext.steps.nnet.examples import Usable, Utterance
from kaldi_ext.steps.nnet.preparation import prepare_examples
from kaldi_ext.steps.nnet.recognition import recognise_as_labels
from kaldi_ext.text.normaliser import Normaliser

log = logging.getLogger("kaldi_ext")
_NAMED = 5  # examples in a message


def _to_row(item: Usable) -> list:
    name, speaker, clip, words, _ = item.utterance
    return [name, speaker, astuple(clip), words, item.path, item.fit]


def _from_row(row: list) -> Usable:
    name, speaker, (audio, *span), words, path, fit = row
    return Usable(Utterance(name, speaker, Clip(Path(audio), *span), words), Path(path), fit)


def _with_recognised_text(model: ChainModel, items: Sequence[Item], scratch: Path) -> list[Item]:
    recordings = [item for item in items if isinstance(item, Recording)]
    log.info("recognising %d recordings", len(recordings))
    clips = [recording.clip for recording in recordings]
    heard = recognise_as_labels(model, clips, scratch)
    labelled: list[Item] = [item for item in items if isinstance(item, LeftOut)]
    for recording, words in zip(recordings, heard, strict=True):
        if words:
            labelled.append(recording._replace(text=" ".join(words)))
        else:
            labelled.append(LeftOut(recording.name, "no recognised word"))
    return labelled


def usable_speech(
    model: ChainModel, aligner: Aligner, source: SpeechSource, cache: Path
) -> tuple[list[Usable], list[LeftOut]]:
    """The utterances to learn from, and what was left out. `cache` keeps them for a later run."""
    record_path = cache / "speech.json"
    if record_path.exists():
        record = read_record(record_path)
        usable = [_from_row(row) for row in record["usable"]]
        left_out = [LeftOut(*row) for row in record["left_out"]]
    else:
        log.info("reading %s", source.path)
        items = list(source.read(cache / "audio"))
        if not source.reads_text:
            items = _with_recognised_text(model, items, cache)
        usable, left_out = prepare_examples(
            model, aligner, Normaliser(model.word_ids), items, cache / "examples"
        )
    if len(usable) < 2:
        causes = "".join(f"; {line}" for line in left_out_lines(left_out))
        raise KaldiExtError(
            f"{source.path}: two usable utterances are needed, and it has {len(usable)}{causes}"
        )
    write_record(record_path, {"usable": [*map(_to_row, usable)], "left_out": left_out})
    return usable, left_out


def dev_speech(
    model: ChainModel, source: SpeechSource, directory: Path
) -> tuple[list[Utterance], list[LeftOut]]:
    """All that can be read is kept: leaving out what the model finds hard would flatter it."""
    vocabulary = Normaliser(model.word_ids)
    utterances = []
    left_out = []
    for item in source.read(directory):
        if isinstance(item, LeftOut):
            left_out.append(item)
        else:
            words = vocabulary.words(item.text)
            utterances.append(Utterance(item.name, item.speaker, item.clip, words))
    if not any(utterance.words for utterance in utterances):
        causes = "".join(f"; {line}" for line in left_out_lines(left_out))
        raise KaldiExtError(f"{source.path} has no transcribed speech{causes}")
    return utterances, left_out


def count_shared(first: Sequence[Utterance], second: Sequence[Utterance]) -> int:
    """How many utterances are in both, going by their words and their exact length."""

    def marks(utterances: Sequence[Utterance]) -> set[tuple]:
        return {(utterance.clip.seconds, *utterance.words) for utterance in utterances}

    return len(marks(first) & marks(second))


def unknown_words(left_out: Sequence[LeftOut]) -> Counter[str]:
    lists = (item.detail.split() for item in left_out if item.reason == UNKNOWN_WORD)
    return Counter(word for words in lists for word in words)


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + (", ..." if len(names) > _NAMED else "")


def left_out_lines(left_out: Sequence[LeftOut]) -> list[str]:
    """A count and a few names for each reason."""
    lines = []
    for reason, count in Counter(item.reason for item in left_out).most_common():
        items = [item for item in left_out if item.reason == reason]
        line = f"left out {count} for {reason}: {_some([item.name for item in items])}"
        if reason.startswith("unreadable"):
            line += f" (first, {items[0].detail})"
        lines.append(line)
    if words := [word for word, _ in unknown_words(left_out).most_common()]:
        has_digits = any(letter.isdigit() for word in words for letter in word)
        hint = " (write numbers as they were spoken)" if has_digits else ""
        lines.append(f"the model lacks {len(words)} words: {_some(words)}{hint}")
    return lines
