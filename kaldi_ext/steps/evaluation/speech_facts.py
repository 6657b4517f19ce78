"""What `info` says of speech, and of how its text fits a model."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from kaldi_ext.corpora.duplicates import find_copies, fingerprint
from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.speech import Recording, SpeechSource
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.runner.threads import thread_pool
from kaldi_ext.steps.evaluation.model_facts import Facts
from kaldi_ext.text.asides import is_tag
from kaldi_ext.text.normaliser import Normaliser

_MOST_LINES = 100  # of one list


def _listed(lines: Sequence[str]) -> str:
    """Their number, and below it the first of them."""
    shown = [line if line.isprintable() else repr(line) for line in lines[:_MOST_LINES]]
    if len(lines) > _MOST_LINES:
        shown.append(f"and {len(lines) - _MOST_LINES} more")
    return "\n  ".join([str(len(lines)), *shown])


def _minutes(recordings: Sequence[Recording]) -> str:
    return f"{sum(recording.clip.seconds for recording in recordings) / 60:.1f}"


def _duplicates(recordings: Sequence[Recording]) -> list[str]:
    with thread_pool() as pool:
        prints = list(pool.map(fingerprint, [recording.clip for recording in recordings]))
    return [" = ".join(recordings[index].name for index in group) for group in find_copies(prints)]


def _left_out_facts(left_out: Sequence[LeftOut]) -> Facts:
    unreadable: list[str] = []
    others: list[str] = []
    for item in left_out:
        lines = unreadable if item.reason.startswith("unreadable") else others
        lines.append(": ".join(filter(None, item)))
    return {"unreadable": _listed(unreadable), "left out for other reasons": _listed(others)}


def _unknown_words(text: str, normaliser: Normaliser) -> list[str]:
    """Those of the slots that have no reading in the model's words."""
    by_slot = ([*map(normaliser.unknown, slot.readings)] for slot in normaliser.slots(text))
    return [word for unknown in by_slot if all(unknown) for word in unknown[0]]


def _fit_facts(recordings: Sequence[Recording], normaliser: Normaliser) -> Facts:
    unknown: Counter[str] = Counter()
    affected = []
    for recording in recordings:
        if words := _unknown_words(recording.text, normaliser):
            unknown.update(words)
            affected.append(recording)
    return {
        "utterances with unknown words": f"{len(affected)}, {_minutes(affected)} minutes",
        "unknown words": _listed([f"{word} {count}" for word, count in unknown.most_common()]),
    }


def speech_facts(
    source: SpeechSource, normaliser: Normaliser, has_model: bool, scratch: Path
) -> Facts:
    """If `has_model`, the normaliser has the words of the model that the speech is meant for."""
    items = list(source.read(scratch))
    recordings = [item for item in items if isinstance(item, Recording)]
    untranscribed = [e.name for e in source.entries() if isinstance(e, Entry) and e.text is None]
    words = [word for r in recordings for word in normaliser.words(r.text) if not is_tag(word)]
    rates = sorted({recording.clip.rate for recording in recordings})
    facts: Facts = {
        "speech": source.form,
        "utterances": len(recordings),
        "minutes": _minutes(recordings),
        "speakers": len({recording.speaker for recording in recordings}),
        "sampling rates": ", ".join(map(str, rates)) or "none",
        "words": f"{len(words)}, {len(set(words))} different",
        "without a transcript": _listed(untranscribed) if source.has_text else "all",
        "duplicates": _listed(_duplicates(recordings)),
    }
    facts |= _left_out_facts([item for item in items if isinstance(item, LeftOut)])
    return facts | _fit_facts(recordings, normaliser) if has_model else facts
