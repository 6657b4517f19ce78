"""Dividing speech into what is trained on and what is scored, with no recording on both sides."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.audio import Clip
from kaldi_ext.corpora.duplicates import Fingerprint, find_copies, fingerprint
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.runner.threads import thread_pool
from kaldi_ext.steps.evaluation.speech import ScoredSpeech
from kaldi_ext.steps.nnet.examples import Usable, Utterance, total_seconds

COPY = "a copy of another recording"
TRAINED_ON = "speech in --dev-data that was also trained on"
_HELD_OUT_SHARE = 0.1
_HELD_OUT_BOUNDS = (40.0, 300.0)  # seconds
_MOST_HELD_OUT_SHARE = 0.25
_NEARLY_AS_LONG = 0.8
_LEAST_TRANSCRIBED_SECONDS = 60.0


class Division(NamedTuple):
    """overlapping: the names of training utterances that share some sound, but are no copies.

    copies: what left the training speech.  dev_left_out: what left `dev`, or could not be read.
    """

    training: list[Usable]
    held_out: list[Usable]
    dev: list[Recording]
    overlapping: set[str]
    copies: list[LeftOut]
    dev_left_out: list[LeftOut]


def training_amount(speech: Sequence[Usable]) -> str:
    amount = f"Training speech: {len(speech)} utterances, {total_seconds(speech) / 60:.1f} minutes"
    if labelled := [item for item in speech if item.utterance.teacher]:
        return f"{amount}, of which {total_seconds(labelled) / 60:.1f} are model-labelled."
    return f"{amount}."


def _fingerprints(clips: Sequence[Clip]) -> list[Fingerprint]:
    with thread_pool() as pool:
        return list(pool.map(fingerprint, clips))


def _originals(prints: Sequence[Fingerprint]) -> tuple[dict[int, int], list[int]]:
    """For each copy, the index that is kept in its place; and the indices that only overlap.

    Of a group, the first is kept that is nearly as long as the longest.
    """
    originals: dict[int, int] = {}
    overlapping = []
    for group in find_copies(prints):
        longest = max(len(prints[index].wave) for index in group)
        kept = next(i for i in group if len(prints[i].wave) >= _NEARLY_AS_LONG * longest)
        others = [index for index in group if index != kept]
        originals |= {i: kept for i in others if find_copies([prints[kept], prints[i]])}
        if rest := [index for index in others if index not in originals]:
            overlapping += [kept, *rest]
    return originals, overlapping


def without_copies(usable: Sequence[Usable], dev: ScoredSpeech) -> Division:
    """Nothing is held out yet. A sound that is in both `usable` and `dev` leaves `dev`."""
    names = [item.utterance.name for item in usable]
    prints = _fingerprints([item.utterance.clip for item in usable])
    originals, overlapping = _originals(prints)

    dev_names = [recording.name for recording in dev.recordings]
    dev_prints = _fingerprints([recording.clip for recording in dev.recordings])
    dev_originals, _ = _originals(dev_prints)
    unscored = {i: LeftOut(dev_names[i], COPY, dev_names[k]) for i, k in dev_originals.items()}
    for first, *others in find_copies([*prints, *dev_prints]) if dev_prints else ():
        if first < len(usable):
            in_dev = [index - len(usable) for index in others if index >= len(usable)]
            unscored |= {i: LeftOut(dev_names[i], TRAINED_ON, names[first]) for i in in_dev}

    return Division(
        training=[item for index, item in enumerate(usable) if index not in originals],
        held_out=[],
        dev=[item for index, item in enumerate(dev.recordings) if index not in unscored],
        overlapping={names[index] for index in overlapping},
        copies=[LeftOut(names[i], COPY, names[kept]) for i, kept in sorted(originals.items())],
        dev_left_out=[*dev.left_out, *(unscored[index] for index in sorted(unscored))],
    )


def hold_out(speech: Division) -> Division:
    """Move a part of the training speech aside: whole speakers, if three or more fit.

    It is taken from the true transcripts, if they last a minute, and else from a teacher's labels.
    """
    pool = [item for item in speech.training if not item.utterance.teacher]
    if total_seconds(pool) < _LEAST_TRANSCRIBED_SECONDS:
        pool = [item for item in speech.training if item.utterance.teacher] or pool
    total = total_seconds(pool)
    least, most = _HELD_OUT_BOUNDS
    wanted = min(max(_HELD_OUT_SHARE * total, least), most, _MOST_HELD_OUT_SHARE * total)
    eligible = [item for item in pool if item.utterance.name not in speech.overlapping]
    by_speaker: dict[str, list[Usable]] = {}
    for item in eligible:
        by_speaker.setdefault(item.utterance.speaker, []).append(item)
    groups = {name: g for name, g in by_speaker.items() if total_seconds(g) <= wanted / 3}
    if sum(map(total_seconds, groups.values())) < total / 2:
        groups = {item.utterance.name: [item] for item in eligible}
    held_out: list[Usable] = []
    for name in sorted(groups, key=lambda name: zlib.crc32(name.encode(errors="replace"))):
        takes_all = len(held_out) + len(groups[name]) == len(speech.training)
        if total_seconds(held_out) >= wanted or takes_all:
            break
        held_out += groups[name]
    paths = {item.path for item in held_out}
    training = [item for item in speech.training if item.path not in paths]
    return speech._replace(training=training, held_out=held_out)


def as_recordings(held_out: Sequence[Usable]) -> list[Recording]:
    """To be scored as any other speech is."""
    utterances = (item.utterance for item in held_out)
    return [
        Recording(u.name, u.speaker, u.clip, " ".join(u.words), teacher=u.teacher)
        for u in utterances
    ]


def as_unchecked(recordings: Sequence[Recording]) -> dict[Usable, Recording]:
    """To be divided before a model has checked them. They have no words, and no example."""
    utterances = (Utterance(x.name, x.speaker, x.clip, (), x.teacher) for x in recordings)
    unchecked = (Usable(u, Path(str(number)), fit=0.0) for number, u in enumerate(utterances))
    return dict(zip(unchecked, recordings, strict=True))


def hold_out_recordings(speech: Sequence[Recording]) -> tuple[list[Recording], list[Recording]]:
    """Those that stay, and those that are moved aside."""
    recordings = as_unchecked(speech)
    division = hold_out(Division(list(recordings), [], [], set(), [], []))
    return [recordings[x] for x in division.training], [recordings[x] for x in division.held_out]
