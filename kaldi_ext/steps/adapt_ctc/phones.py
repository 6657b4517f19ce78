"""The letters of a CTC model as phones, and the check that a text is written in them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lexicon.biphones import Biphones
from kaldi_ext.lexicon.ctc_alphabet import CtcLexicon
from kaldi_ext.methods.tied_posteriors.ctc_codebook import double_letters
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory
from kaldi_ext.text.asides import is_tag

_MOST_FOREIGN_SHARE = 0.25  # of the running words
_SHOWN_LETTERS = 40


class CtcPhones(PhoneInventory):
    """All of a model's letters, with a context for each pair that is frequent in the transcripts.

    earlier: the contexts that the model has, which stay.
    """

    def __init__(
        self,
        lexicon: CtcLexicon,
        transcripts: Iterable[Sequence[str]] = (),
        earlier: Biphones | None = None,
    ) -> None:
        sayable = (list(filter(lexicon, words)) for words in transcripts)
        super().__init__(lexicon, [lexicon.letters, *filter(None, sayable)])
        stands_alone = self.biphones.stands_alone | double_letters(len(self.names))
        if earlier:
            stands_alone |= earlier.stands_alone
        self.biphones = Biphones.of(stands_alone)


def check_letters(lexicon: CtcLexicon, sentences: Iterable[Sequence[str]], source: str) -> None:
    """Fail if the model cannot write a large share of the words, as in another alphabet."""
    counts = Counter(chain.from_iterable(sentences))
    words = Counter({x: n for x, n in counts.items() if any(map(str.isalpha, x)) and not is_tag(x)})
    foreign = [word for word, _ in words.most_common() if not lexicon(word)]
    num_foreign = sum(words[word] for word in foreign)
    if num_foreign > _MOST_FOREIGN_SHARE * words.total():
        shown = " ".join(lexicon.letters[:_SHOWN_LETTERS])
        more = " ..." if lexicon.letters[_SHOWN_LETTERS:] else ""
        raise KaldiExtError(
            f"{source}: {num_foreign / words.total():.0%} of its words, such as {foreign[0]}, have"
            f" letters that the model lacks. It writes {shown}{more}: take a model of that"
            " language, or give this one to train-nnet as a donor"
        )
