"""What a person can read of an adapted graph: new pronunciations, the lexicon, the n-grams."""

from collections.abc import Iterator
from pathlib import Path

from kaldi_ext.directories.chain.copying import make_folder
from kaldi_ext.formats.arpa import write_arpa
from kaldi_ext.formats.sheets import write_sheet
from kaldi_ext.formats.text import write_lines
from kaldi_ext.lexicon.biphones import SILENCE_NAME
from kaldi_ext.lexicon.g2p.respelling import Respeller
from kaldi_ext.lexicon.positions import WordPositions
from kaldi_ext.lm.model import BOUNDARY_NAME
from kaldi_ext.steps.adapt_lm.adapted_graph import AdaptedGraph
from kaldi_ext.steps.adapt_lm.new_words import NewWords

PRONUNCIATIONS = "pronunciations.txt"
LEFT_OUT = "left_out_words.tsv"
_HEADING = "# How the new words are said. To correct one, give such a line to --words."


def sound_alikes(adapted: AdaptedGraph) -> dict[str, list[str]]:
    """Each new pronunciation of each word, as words that the model knew."""
    new, ngrams = adapted.new, adapted.ngrams
    if not new.pronunciations:
        return {}
    probs = dict(zip(ngrams.words, ngrams.levels[0].probs.tolist(), strict=True))
    entries = ((word, sounds, probs[word]) for word, sounds in new.pronouncer.entries)
    respeller = Respeller(entries, new.pronouncer.g2p.typical_letters)
    return {
        word: [respeller.respell(way.sounds) for way in ways]
        for word, ways in new.pronunciations.items()
    }


def other_spellings(new: NewWords, positions: WordPositions) -> dict[str, list[str]]:
    """The sound-alikes for a CTC model, whose sounds are letters. A word's own are no news."""
    letters = {sound: name.replace(SILENCE_NAME, " ") for sound, name in positions.names.items()}
    spellings = {
        word: ["".join(map(letters.__getitem__, way.sounds)) for way in ways]
        for word, ways in new.pronunciations.items()
    }
    return {word: texts for word, texts in spellings.items() if texts != [word]}


def write_choices(folder: Path, new: NewWords, respelt: dict[str, list[str]]) -> None:
    make_folder(folder)
    lines = [
        f"{word} = {text}  # from {way.origin}"
        for word, texts in respelt.items()
        for text, way in zip(texts, new.pronunciations[word], strict=True)
    ]
    if lines:
        write_lines(folder / PRONUNCIATIONS, [_HEADING, *dict.fromkeys(lines)])


def write_left_out(folder: Path, new: NewWords) -> None:
    if new.left_out:
        make_folder(folder)
        write_sheet(folder / LEFT_OUT, [("name", "reason", "detail"), *new.left_out])


def _lexicon_lines(adapted: AdaptedGraph, positions: WordPositions) -> Iterator[str]:
    for word in adapted.words:
        rows = [positions.sounds(phones) for phones in adapted.lexicon.get(word, [])]
        rows += [way.sounds for way in adapted.new.pronunciations.get(word, [])]
        for sounds in rows:
            yield " ".join([word, *(positions.names[sound] for sound in sounds)])


def export(folder: Path, adapted: AdaptedGraph, positions: WordPositions) -> None:
    """The whole lexicon as Kaldi's `lexicon.txt`, and the n-grams as ARPA."""
    write_lines(folder / "lexicon.txt", _lexicon_lines(adapted, positions))
    write_arpa(
        folder / "lm.arpa.gz", adapted.ngrams.over([BOUNDARY_NAME, *adapted.words]).normalised()
    )
