"""Dividing speech into what is trained on and what is scored, with no recording on both sides."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.audio import Clip
from kaldi_ext.corpora.augmented import Origin, find_augmented, joined_groups, without_augmented
from kaldi_ext.corpora.duplicates import Fingerprint, find_copies, fingerprint
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.evaluation.speech import ScoredSpeech
from kaldi_ext.runner.threads import thread_pool
from kaldi_ext.training.chain.examples import AlignedExample, Utterance, total_seconds

COPY = "a copy of another recording"
TRAINED_ON = "speech in --dev-data that was also trained on"
COPY_OF_HELD_OUT = "an augmented copy of held-out speech"
COPY_OF_TRAINING = "held-out old speech of which a copy is trained on"
_HELD_OUT_SHARE = 0.1
_HELD_OUT_BOUNDS = (40.0, 300.0)  # seconds
_MOST_HELD_OUT_SHARE = 0.25
_NEARLY_AS_LONG = 0.8
_LEAST_TRANSCRIBED_SECONDS = 60.0


class DataSplit(NamedTuple):
    """overlapping: the names of training utterances that share some sound, but are no copies.

    copies: what left the training speech.  dev_left_out: what left `dev`, or could not be read.
    """

    training: list[AlignedExample]
    held_out: list[AlignedExample]
    dev: list[Recording]
    overlapping: set[str]
    copies: list[LeftOut]
    dev_left_out: list[LeftOut]


def training_amount(speech: Sequence[AlignedExample]) -> str:
    amount = f"Training speech: {len(speech)} utterances, {total_seconds(speech) / 60:.1f} minutes"
    if labelled := [item for item in speech if item.utterance.teacher]:
        return f"{amount}, of which {total_seconds(labelled) / 60:.1f} are model-labelled."
    return f"{amount}."


def _fingerprints(clips: Sequence[Clip]) -> list[Fingerprint]:
    with thread_pool() as pool:
        return list(pool.map(fingerprint, clips))


def _origins(speech: Sequence[AlignedExample]) -> list[Origin]:
    return [item.utterance.origin for item in speech]


def _originals(
    prints: Sequence[Fingerprint], origins: Sequence[Origin]
) -> tuple[dict[int, int], list[int]]:
    """For each copy, the index that is kept in its place; and the indices that only overlap.

    Of a group, the first is kept that is nearly as long as the longest. Its declared copies
    are there on purpose, and stay.
    """
    originals: dict[int, int] = {}
    overlapping = []
    for group in find_copies(prints):
        longest = max(len(prints[index].wave) for index in group)
        kept = next(i for i in group if len(prints[i].wave) >= _NEARLY_AS_LONG * longest)
        others = [
            i for i in group if i != kept and not origins[i].shares_speech_with(origins[kept])
        ]
        originals |= {i: kept for i in others if find_copies([prints[kept], prints[i]])}
        if rest := [index for index in others if index not in originals]:
            overlapping += [kept, *rest]
    # The augmented copies of one that leaves may stay, and nothing else ties them to the kept one.
    staying = [origin for index, origin in enumerate(origins) if index not in originals]
    leaving = list(originals)
    for place in find_augmented([origins[index] for index in leaving], staying):
        overlapping += [leaving[place], originals[leaving[place]]]
    return originals, [*overlapping, *find_augmented(origins, [origins[i] for i in overlapping])]


def without_copies(usable: Sequence[AlignedExample], dev: ScoredSpeech) -> DataSplit:
    """Nothing is held out yet. What is in both `usable` and `dev`, even as a copy, leaves `dev`."""
    names = [item.utterance.name for item in usable]
    prints = _fingerprints([item.utterance.clip for item in usable])
    originals, overlapping = _originals(prints, _origins(usable))

    dev_names = [recording.name for recording in dev.recordings]
    dev_prints = _fingerprints([recording.clip for recording in dev.recordings])
    dev_origins = [recording.origin for recording in dev.recordings]
    dev_originals, _ = _originals(dev_prints, dev_origins)
    unscored = {i: LeftOut(dev_names[i], COPY, dev_names[k]) for i, k in dev_originals.items()}
    trained_on = find_augmented(dev_origins, _origins(usable))
    for first, *others in find_copies([*prints, *dev_prints]) if dev_prints else ():
        if first < len(usable):
            in_dev = [index - len(usable) for index in others if index >= len(usable)]
            trained_on |= dict.fromkeys(in_dev, first)
    known = list(trained_on)
    for index, place in find_augmented(dev_origins, [dev_origins[i] for i in known]).items():
        trained_on.setdefault(index, trained_on[known[place]])
    unscored |= {i: LeftOut(dev_names[i], TRAINED_ON, names[k]) for i, k in trained_on.items()}

    return DataSplit(
        training=[item for index, item in enumerate(usable) if index not in originals],
        held_out=[],
        dev=[item for index, item in enumerate(dev.recordings) if index not in unscored],
        overlapping={names[index] for index in overlapping},
        copies=[LeftOut(names[i], COPY, names[kept]) for i, kept in sorted(originals.items())],
        dev_left_out=[*dev.left_out, *(unscored[index] for index in sorted(unscored))],
    )


def _one_version(speech: Sequence[AlignedExample]) -> list[AlignedExample]:
    names = {utterance.name for utterance in without_augmented([x.utterance for x in speech])}
    return [item for item in speech if item.utterance.name in names]


def _by_speaker(
    chosen: Sequence[AlignedExample], speech: Sequence[AlignedExample]
) -> dict[str, list[AlignedExample]]:
    """Speakers that share an original in `speech` count as one."""
    utterances = [item.utterance for item in speech]
    joined = joined_groups((u.speaker, u.origin.original or u.name) for u in utterances)
    groups: dict[str, list[AlignedExample]] = {}
    for item in chosen:
        groups.setdefault(joined[item.utterance.speaker], []).append(item)
    return groups


def _by_utterance(speech: Sequence[AlignedExample]) -> dict[str, list[AlignedExample]]:
    """Subsegments of one original stay together, since nothing tells where in it they lie."""
    groups: dict[str, list[AlignedExample]] = {}
    for item in speech:
        origin = item.utterance.origin
        name = origin.original if origin.is_declared and origin.is_whole else item.utterance.name
        groups.setdefault(name, []).append(item)
    return groups


def set_aside(speech: DataSplit, held_out: list[AlignedExample]) -> DataSplit:
    """Take `held_out` from the training speech. Its augmented copies are used on neither side."""
    paths = {item.path for item in held_out}
    rest = [item for item in speech.training if item.path not in paths]
    augmented = find_augmented(_origins(rest), _origins(held_out))
    copies = [
        LeftOut(rest[index].utterance.name, COPY_OF_HELD_OUT, held_out[other].utterance.name)
        for index, other in augmented.items()
    ]
    training = [item for index, item in enumerate(rest) if index not in augmented]
    return speech._replace(training=training, held_out=held_out, copies=[*speech.copies, *copies])


def hold_out(speech: DataSplit) -> DataSplit:
    """Move a part of the training speech aside: whole speakers, if three or more fit.

    It is taken from the true transcripts, if they last a minute, and else from a teacher's labels.
    An utterance with augmented copies counts once.
    """
    distinct = _one_version(speech.training)
    pool = [item for item in distinct if not item.utterance.teacher]
    if total_seconds(pool) < _LEAST_TRANSCRIBED_SECONDS:
        pool = [item for item in distinct if item.utterance.teacher] or pool
    total = total_seconds(pool)
    least, most = _HELD_OUT_BOUNDS
    wanted = min(max(_HELD_OUT_SHARE * total, least), most, _MOST_HELD_OUT_SHARE * total)
    eligible = [item for item in pool if item.utterance.name not in speech.overlapping]
    by_speaker = _by_speaker(eligible, speech.training)
    groups = {name: g for name, g in by_speaker.items() if total_seconds(g) <= wanted / 3}
    if sum(map(total_seconds, groups.values())) < total / 2:
        groups = _by_utterance(eligible)
    held_out: list[AlignedExample] = []
    for name in sorted(groups, key=lambda name: zlib.crc32(name.encode(errors="replace"))):
        takes_all = len(held_out) + len(groups[name]) == len(distinct)
        if total_seconds(held_out) >= wanted or takes_all:
            break
        held_out += groups[name]
    return set_aside(speech, held_out)


def as_recordings(held_out: Sequence[AlignedExample]) -> list[Recording]:
    """To be scored as any other speech is."""
    utterances = (item.utterance for item in held_out)
    return [
        Recording(u.name, u.speaker, u.clip, " ".join(u.words), teacher=u.teacher, origin=u.origin)
        for u in utterances
    ]


def as_unchecked(recordings: Sequence[Recording]) -> dict[AlignedExample, Recording]:
    """To be divided before a model has checked them. They have no words, and no example."""
    utterances = (Utterance(x.name, x.speaker, x.clip, (), x.teacher, x.origin) for x in recordings)
    unchecked = (
        AlignedExample(u, Path(str(number)), fit=0.0) for number, u in enumerate(utterances)
    )
    return dict(zip(unchecked, recordings, strict=True))


def hold_out_recordings(
    speech: Sequence[Recording],
) -> tuple[list[Recording], list[Recording], list[LeftOut]]:
    """Those that stay, those that are moved aside, and the augmented copies of the latter."""
    recordings = as_unchecked(speech)
    division = hold_out(DataSplit(list(recordings), [], [], set(), [], []))
    training = [recordings[item] for item in division.training]
    return training, [recordings[item] for item in division.held_out], division.copies
