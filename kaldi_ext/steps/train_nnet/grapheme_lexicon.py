"""How the words of a new language are said: as they are spelled, or as the user's files tell."""

import logging
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lexicon.bpe import CONTINUED
from kaldi_ext.lexicon.g2p.joint_sequence import JointSequenceG2P
from kaldi_ext.lexicon.graphemes import SoundNames, Spelling
from kaldi_ext.options.speech import ReadingOptions
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.steps.adapt_lm.typed_files import read_typed_lines
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.text.orthography import Orthography, plain_spelling
from kaldi_ext.text.orthography_inference import infer_orthography

log = logging.getLogger("kaldi_ext")
_COMMENT = re.compile(r"^\s*(;;;|#).*|\s#\s.*")
_AFTER_SPELLING = re.compile(r"\s*[\t=,;]\s*|\s+")
_VARIANT = re.compile(r"\(\d+\)$")  # as in CMUdict
_PROBABILITY = re.compile(r"[01]?\.\d+")  # as in Kaldi's lexiconp.txt


def _entries(path: Path, options: ReadingOptions) -> Iterator[tuple[str, str, SoundNames]]:
    """The place, the spelling and the sounds of each line."""
    for number, line in enumerate(read_typed_lines(path, options), 1):
        spelling, *rest = _AFTER_SPELLING.split(_COMMENT.sub("", line).strip(), maxsplit=1)
        sounds = "".join(rest).strip("/[] \t,;").split()
        if spelling:
            yield f"{path}:{number}", spelling, tuple(sounds)


def _read_letters(path: Path, options: ReadingOptions) -> dict[str, SoundNames]:
    """The table of --letters. Letters with no sounds are silent."""
    table: dict[str, SoundNames] = {}
    for place, typed, sounds in _entries(path, options):
        if table.setdefault(plain_spelling(typed), sounds) != sounds:
            raise KaldiExtError(
                f"{place}: {typed} has other sounds above: keep one line, and put the"
                " exceptions into --lexicon"
            )
    return table


def orthography_of(transcripts: Collection[str], options: TrainNnetOptions) -> Orthography:
    """The spelling rules that the transcripts and --letters show."""
    letters = _read_letters(Path(options.letters), options) if options.letters else {}
    return infer_orthography(transcripts, letters)


def _read_lexicon(
    path: Path, normaliser: Normaliser, options: ReadingOptions
) -> dict[str, list[SoundNames]]:
    lexicon: dict[str, list[SoundNames]] = {}
    passed_over = []
    for place, typed, sounds in _entries(path, options):
        sounds = tuple(sound for sound in sounds if not _PROBABILITY.fullmatch(sound))
        if not sounds:
            raise KaldiExtError(
                f"{place}: expected a word and then its sounds, with spaces between"
            )
        words = normaliser.words(_VARIANT.sub("", typed))
        if len(words) == 1:
            lexicon.setdefault(words[0], []).append(sounds)
        else:
            passed_over.append(typed)
    if not lexicon:
        raise KaldiExtError(f"{path} has no words")
    if passed_over:
        log.warning(
            "%s: %d entries are not one spoken word, and are not used, such as %s",
            *(path, len(passed_over), passed_over[0]),
        )
    return lexicon


class GraphemeLexicon:
    """Pronunciations by spelling. A lexicon with most `spoken` words trains G2P for the rest.

    Its sounds need not be letters, so spelling those words would bring in a second set of sounds.
    """

    def __init__(
        self, spelling: Spelling, lexicon: dict[str, list[SoundNames]], spoken: Collection[str]
    ) -> None:
        self.spelling = spelling
        self.entries = lexicon
        self._names = sorted({name for ways in lexicon.values() for way in ways for name in way})
        self._g2p = None
        num_lacking = sum(word not in lexicon for word in spoken)
        if lexicon and not spelling.orthography.letters and 2 * num_lacking < len(spoken):
            numbers = {name: number for number, name in enumerate(self._names, 1)}
            self._g2p = JointSequenceG2P(
                [(word, tuple(map(numbers.__getitem__, ways[0]))) for word, ways in lexicon.items()]
            )
        if lexicon and num_lacking:
            way = "guessed from its entries" if self._g2p else "taken from their letters"
            log.warning("--lexicon lacks %d spoken words, whose sounds are %s", num_lacking, way)

    def __call__(self, word: str) -> list[SoundNames]:
        """The pronunciations of a word or a BPE piece, which may be none."""
        if word in self.entries:
            return self.entries[word]
        if self._g2p:
            guesses = self._g2p.guesses(word, 1)
            return [tuple(self._names[number - 1] for number in guess.sounds) for guess in guesses]
        sounds = self.spelling.sounds(word.removesuffix(CONTINUED))
        return [sounds] if sounds else []


def read_grapheme_lexicon(
    options: TrainNnetOptions, normaliser: Normaliser, spoken: Collection[str]
) -> GraphemeLexicon:
    """The lexicon from the orthography and --lexicon. `spoken` has the transcripts' words."""
    spelling = Spelling(normaliser.orthography or Orthography())
    lexicon = _read_lexicon(Path(options.lexicon), normaliser, options) if options.lexicon else {}
    return GraphemeLexicon(spelling, lexicon, spoken)
