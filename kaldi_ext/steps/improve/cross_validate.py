"""What the choices of `improve` are worth on speech that had no part in making them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.acoustic.inputs.corpus import deal_folds
from kaldi_ext.corpora.augmented import read_originals, with_copies_together
from kaldi_ext.directories.kaldi.references import References, Words
from kaldi_ext.formats.text import read_map
from kaldi_ext.scoring.cross_validation import held_out_choices
from kaldi_ext.scoring.decodes import Comparison, DecodeResult, compare_decodes
from kaldi_ext.scoring.wer import sentence_errors

MAX_FOLDS = 5
MIN_SPEAKERS = 3  # with fewer, the folds hold utterances


class DevFolds(NamedTuple):
    """The fold of each dev utterance. unit: what stays together, `speakers` or `utterances`."""

    of_key: dict[str, int]
    unit: str

    @property
    def number(self) -> int:
        return len(set(self.of_key.values()))


def dev_folds(references: References, dev_data: Path) -> DevFolds:
    speakers = read_map(dev_data / "utt2spk")
    originals = read_originals(dev_data)
    groups = with_copies_together(
        {key: speakers.get(key, key) for key in references.words}, originals
    )
    unit = "speakers"
    if len(set(groups.values())) < MIN_SPEAKERS:
        groups = with_copies_together({key: key for key in groups}, originals)
        unit = "utterances"
    return DevFolds(deal_folds(groups, MAX_FOLDS), unit)


def cross_validate(
    references: References,
    folds: DevFolds,
    choices: Mapping[str, Sequence[DecodeResult] | dict[str, Words]],
) -> list[Comparison]:
    """A row for each name, from the decodes that it chooses among, or from its held-out words.

    The first is the baseline. One utterance cannot be cross-validated, and gives no rows.
    """
    if folds.number < 2:
        return []
    decodes = []
    for name, choice in choices.items():
        if not isinstance(choice, dict):
            choice = held_out_choices(references.words, choice, folds.of_key)
        words = {key: choice.get(key, ()) for key in references.words}
        errors = [sentence_errors(references.words[key], words[key]).errors for key in words]
        decodes.append(DecodeResult(Path(name), 0, 0, words, errors, []))
    return compare_decodes(references.words, decodes, [], references.unit)
