"""Dividing speech into what is trained on and what is scored, with no recording on both sides."""

import zlib
from collections.abc import Collection, Sequence
from typing import NamedTuple

from kaldi_ext.corpora.audio.duplicates import Fingerprint, find_copies, fingerprints
from kaldi_ext.corpora.augmented import Origin, find_augmented, joined_groups
from kaldi_ext.corpora.loading import without_augmented
from kaldi_ext.corpora.speech import Item, Recording
from kaldi_ext.corpora.tally import LeftOut, split_left_out
from kaldi_ext.evaluation.speech import ScoredSpeech
from kaldi_ext.training.chain.examples import total_seconds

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
    """Speech, divided into what is trained on and what is scored.

    held_out: a part of the user's speech.  dev: the speech of --dev-data.
    left_out, dev_left_out: what is not used, of the user's speech and of --dev-data.
    overlapping: the names of training utterances that share some sound, but are no copies.
    untranscribed: training speech that still awaits its labels.
    """

    training: Sequence[Recording]
    held_out: Sequence[Recording] = ()
    dev: Sequence[Recording] = ()
    left_out: Sequence[LeftOut] = ()
    dev_left_out: Sequence[LeftOut] = ()
    overlapping: Sequence[str] = ()
    untranscribed: Sequence[Recording] = ()

    @property
    def tests(self) -> Sequence[Recording]:
        """The speech on which the verdict rests."""
        return self.dev or self.held_out


def training_amount(speech: Sequence[Recording]) -> str:
    amount = f"Training speech: {len(speech)} utterances, {total_seconds(speech) / 60:.1f} minutes"
    if labelled := [item for item in speech if item.teacher]:
        return f"{amount}, of which {total_seconds(labelled) / 60:.1f} are model-labelled."
    return f"{amount}."


def _origins(speech: Sequence[Recording]) -> list[Origin]:
    return [item.origin for item in speech]


def _originals(
    prints: Sequence[Fingerprint], origins: Sequence[Origin]
) -> tuple[dict[int, int], list[int]]:
    """The duplicates: the index that is kept for each copy, and the indices that only overlap.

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


def without_copies(items: Sequence[Item], dev: ScoredSpeech) -> DataSplit:
    """A split without duplicates, in which nothing is held out yet.

    What is in both `items` and `dev`, even as a copy, leaves `dev`.
    """
    speech, left_out = split_left_out(items)
    names = [item.name for item in speech]
    prints = fingerprints([item.clip for item in speech])
    originals, overlapping = _originals(prints, _origins(speech))

    dev_names = [recording.name for recording in dev.recordings]
    dev_prints = fingerprints([item.clip for item in dev.recordings])
    dev_origins = _origins(dev.recordings)
    dev_originals, _ = _originals(dev_prints, dev_origins)
    unscored = {i: LeftOut(dev_names[i], COPY, dev_names[k]) for i, k in dev_originals.items()}
    trained_on = find_augmented(dev_origins, _origins(speech))
    for first, *others in find_copies([*prints, *dev_prints]) if dev_prints else ():
        if first < len(speech):
            in_dev = [index - len(speech) for index in others if index >= len(speech)]
            trained_on |= dict.fromkeys(in_dev, first)
    known = list(trained_on)
    for index, place in find_augmented(dev_origins, [dev_origins[i] for i in known]).items():
        trained_on.setdefault(index, trained_on[known[place]])
    unscored |= {i: LeftOut(dev_names[i], TRAINED_ON, names[k]) for i, k in trained_on.items()}

    copies = [LeftOut(names[i], COPY, names[kept]) for i, kept in sorted(originals.items())]
    return DataSplit(
        training=[item for index, item in enumerate(speech) if index not in originals],
        dev=[item for index, item in enumerate(dev.recordings) if index not in unscored],
        overlapping=sorted({names[index] for index in overlapping}),
        left_out=[*left_out, *copies],
        dev_left_out=[*dev.left_out, *(unscored[index] for index in sorted(unscored))],
    )


def _by_speaker(
    chosen: Sequence[Recording], speech: Sequence[Recording]
) -> dict[str, list[Recording]]:
    """The `chosen` utterances by speaker. Speakers who share an original in `speech` are one."""
    joined = joined_groups((item.speaker, item.origin.original or item.name) for item in speech)
    groups: dict[str, list[Recording]] = {}
    for item in chosen:
        groups.setdefault(joined[item.speaker], []).append(item)
    return groups


def _by_utterance(speech: Sequence[Recording]) -> dict[str, list[Recording]]:
    """Groups of one utterance, or of an original's subsegments, whose places in it are unknown."""
    groups: dict[str, list[Recording]] = {}
    for item in speech:
        origin = item.origin
        name = origin.original if origin.is_declared and origin.is_whole else item.name
        groups.setdefault(name, []).append(item)
    return groups


def _choose_held_out(speech: Sequence[Recording], overlapping: Collection[str]) -> list[Recording]:
    """The part of the speech to hold out: whole speakers, if three or more fit.

    It is taken from the true transcripts, if they last a minute, and else from a teacher's labels.
    An utterance with augmented copies counts once.
    """
    distinct = without_augmented(speech)
    pool = [item for item in distinct if not item.teacher]
    if total_seconds(pool) < _LEAST_TRANSCRIBED_SECONDS:
        pool = [item for item in distinct if item.teacher] or pool
    total = total_seconds(pool)
    least, most = _HELD_OUT_BOUNDS
    wanted = min(max(_HELD_OUT_SHARE * total, least), most, _MOST_HELD_OUT_SHARE * total)
    eligible = [item for item in pool if item.name not in overlapping]
    by_speaker = _by_speaker(eligible, speech)
    groups = {name: g for name, g in by_speaker.items() if total_seconds(g) <= wanted / 3}
    if sum(map(total_seconds, groups.values())) < total / 2:
        groups = _by_utterance(eligible)
    held_out: list[Recording] = []
    for name in sorted(groups, key=lambda name: zlib.crc32(name.encode(errors="replace"))):
        takes_all = len(held_out) + len(groups[name]) == len(distinct)
        if total_seconds(held_out) >= wanted or takes_all:
            break
        held_out += groups[name]
    return held_out


def hold_out(speech: DataSplit, candidates: Sequence[Recording] | None = None) -> DataSplit:
    """Move a part of the training speech aside. Its augmented copies are used on neither side.

    candidates: the training utterances that may be chosen, if not all may.
    """
    pool = speech.training if candidates is None else candidates
    held_out = _choose_held_out(pool, set(speech.overlapping))
    chosen = set(held_out)
    rest = [item for item in speech.training if item not in chosen]
    augmented = find_augmented(_origins(rest), _origins(held_out))
    copies = [
        LeftOut(rest[i].name, COPY_OF_HELD_OUT, held_out[k].name) for i, k in augmented.items()
    ]
    training = [item for index, item in enumerate(rest) if index not in augmented]
    return speech._replace(
        training=training, held_out=held_out, left_out=[*speech.left_out, *copies]
    )
