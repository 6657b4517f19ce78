"""How the words of a new language are said: as they are spelled, or as the user's files tell."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lexicon.g2p.joint_sequence import JointSequenceG2P
from kaldi_ext.lexicon.graphemes import SoundNames, Spelling
from kaldi_ext.lexicon.word_pieces import CONTINUED
from kaldi_ext.options.speech import ReadingOptions
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.steps.train_nnet.sound_tables import SoundEntry, mean_length, read_sound_table
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.text.orthography import Orthography, plain_spelling
from kaldi_ext.text.orthography_inference import infer_orthography

log = logging.getLogger("kaldi_ext")
_VARIANT = re.compile(r"\(\d+\)$")  # as in CMUdict
_LONGEST_MEAN_SOUND = 3.5  # letters. Longer names are whole words without their spaces


def _read_letters(path: Path, options: ReadingOptions) -> dict[str, SoundNames]:
    """The table of --letters. Letters with no sounds are silent."""
    table: dict[str, SoundNames] = {}
    for place, typed, sounds, _ in read_sound_table(path, options):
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


def _refuse_glosses_first(
    entries: Sequence[SoundEntry], normaliser: Normaliser, spoken: Collection[str]
) -> None:
    """Fail if the spoken words are in a later column far more often than in the first."""

    def is_spoken(cell: str) -> bool:
        words = normaliser.words(cell)
        return len(words) == 1 and words[0] in spoken

    first = [entry for entry in entries if is_spoken(entry.spelling)]
    later = []
    for entry in entries:
        too_long = (x for x in entry.sounds if mean_length([(x,)]) > _LONGEST_MEAN_SOUND)
        if cell := next(filter(is_spoken, (*entry.unread, *too_long)), None):
            later.append((entry.place, cell))
    if len(later) > 2 * len(first) + 1:
        place, cell = later[0]
        raise KaldiExtError(
            f"{place}: the spoken words, such as {cell}, are not in the first column:"
            " put them there, or name the columns in a header such as gloss,word,IPA"
        )


def _read_lexicon(
    path: Path, normaliser: Normaliser, spoken: Collection[str], options: ReadingOptions
) -> dict[str, list[SoundNames]]:
    lexicon: dict[str, list[SoundNames]] = {}
    passed_over = []
    has_clitics = normaliser.orthography is not None and "=" in normaliser.orthography.inner
    entries = read_sound_table(path, options, has_clitics)
    _refuse_glosses_first(entries, normaliser, spoken)
    rows = [entry.sounds for entry in entries]
    if max(map(len, rows)) == 1 and mean_length(rows) > _LONGEST_MEAN_SOUND:
        raise KaldiExtError(f"{entries[0].place}: put spaces between the sounds of each word")
    for place, typed, sounds, _ in entries:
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
            self.spelling = Spelling(replace(spelling.orthography, spells_sounds=False))
        if lexicon and num_lacking:
            way = "guessed from its entries" if self._g2p else "taken from their letters"
            log.warning("--lexicon lacks %d spoken words, whose sounds are %s", num_lacking, way)

    def __call__(self, word: str) -> list[SoundNames]:
        """The pronunciations of a word or a word piece, which may be none."""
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
    lexicon = {}
    if options.lexicon:
        lexicon = _read_lexicon(Path(options.lexicon), normaliser, spoken, options)
    return GraphemeLexicon(spelling, lexicon, spoken)
