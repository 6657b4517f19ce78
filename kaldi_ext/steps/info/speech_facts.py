"""What `info` says of speech, and of how its text fits a model."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.audio.duplicates import find_copies, fingerprints
from kaldi_ext.corpora.commands import commands_of
from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.loading import read_entries
from kaldi_ext.corpora.speech import Recording, SpeechSource
from kaldi_ext.corpora.tally import LeftOut, split_left_out
from kaldi_ext.steps.info.model_facts import Facts
from kaldi_ext.text.asides import is_tag
from kaldi_ext.text.normaliser import Normaliser

_MOST_LINES = 100  # of one list


class _CountedText(NamedTuple):
    """An utterance's text and length. seconds: None if only a command's output would tell."""

    speaker: str
    text: str
    seconds: float | None


def _without_audio(entry: Entry) -> _CountedText:
    """What the corpus says of an utterance whose audio is not read."""
    span = entry.audio
    seconds = None if span.end is None else span.end - span.start
    return _CountedText(entry.speaker, entry.text or "", seconds)


def _listed(lines: Sequence[str]) -> str:
    """The number of the lines, and below it the first of them."""
    shown = [line if line.isprintable() else repr(line) for line in lines[:_MOST_LINES]]
    if len(lines) > _MOST_LINES:
        shown.append(f"and {len(lines) - _MOST_LINES} more")
    return "\n  ".join([str(len(lines)), *shown])


def _minutes(utterances: Sequence[_CountedText]) -> str:
    minutes = f"{sum(utterance.seconds or 0 for utterance in utterances) / 60:.1f}"
    is_whole = all(utterance.seconds is not None for utterance in utterances)
    return minutes if is_whole else f"at least {minutes}"


def _duplicates(recordings: Sequence[Recording]) -> list[str]:
    prints = fingerprints([recording.clip for recording in recordings])
    return [" = ".join(recordings[index].name for index in group) for group in find_copies(prints)]


def _left_out_facts(left_out: Sequence[LeftOut]) -> Facts:
    unreadable: list[str] = []
    others: list[str] = []
    for item in left_out:
        lines = unreadable if item.reason.startswith("unreadable") else others
        lines.append(": ".join(filter(None, item)))
    return {"unreadable": _listed(unreadable), "left out for other reasons": _listed(others)}


def _oov_words(text: str, normaliser: Normaliser) -> list[str]:
    """The OOV words of the text: those of slots with no reading in the model's words."""
    by_slot = ([*map(normaliser.oov_words, slot.readings)] for slot in normaliser.slots(text))
    return [word for by_reading in by_slot if all(by_reading) for word in by_reading[0]]


def _fit_facts(utterances: Sequence[_CountedText], normaliser: Normaliser) -> Facts:
    counts: Counter[str] = Counter()
    affected = []
    for utterance in utterances:
        if words := _oov_words(utterance.text, normaliser):
            counts.update(words)
            affected.append(utterance)
    return {
        "utterances with unknown words": f"{len(affected)}, {_minutes(affected)} minutes",
        "unknown words": _listed([f"{word} {count}" for word, count in counts.most_common()]),
    }


def speech_facts(
    source: SpeechSource, normaliser: Normaliser, has_model: bool, scratch: Path
) -> Facts:
    """The facts of a corpus. If `has_model`, its OOV words in the normaliser are among them.

    The corpus may be a stranger's, so none of its commands is run and none of its URLs fetched.
    """
    local: list[Entry | LeftOut] = []
    passed_over: dict[str, None] = {}
    utterances = []
    for entry in source.entries():
        if isinstance(entry, Entry) and (commands := commands_of(entry.audio)):
            passed_over |= dict.fromkeys(commands)
            utterances.append(_without_audio(entry))
        else:
            local.append(entry)
    recordings, left_out = split_left_out(read_entries(local, scratch))
    utterances += [_CountedText(r.speaker, r.text, r.clip.seconds) for r in recordings]
    untranscribed = [e.name for e in source.entries() if isinstance(e, Entry) and e.text is None]
    words = [word for u in utterances for word in normaliser.words(u.text) if not is_tag(word)]
    rates = sorted({recording.clip.rate for recording in recordings})
    facts: Facts = {
        "speech": source.form,
        "utterances": len(utterances),
        "minutes": _minutes(utterances),
        "speakers": len({utterance.speaker for utterance in utterances}),
        "sampling rates": ", ".join(map(str, rates)) or ("not known" if passed_over else "none"),
        "words": f"{len(words)}, {len(set(words))} different",
        "without a transcript": _listed(untranscribed) if source.has_text else "all",
        "duplicates": _listed(_duplicates(recordings)),
    }
    if passed_over:
        facts["shell commands and URLs passed over, with their audio"] = _listed([*passed_over])
    facts |= _left_out_facts(left_out)
    return facts | _fit_facts(utterances, normaliser) if has_model else facts
