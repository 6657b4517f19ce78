"""Whether a recipe counts its errors in words or in characters."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from kaldi_ext.formats.text import read_symbols, read_word_lists
from kaldi_ext.options.kaldi import SweepOptions
from kaldi_ext.scoring.characters import CHARACTERS, WORDS, is_tag
from kaldi_ext.text.tokens import is_unspaced

RECIPE_SCORER = Path("local/score.sh")
MOST_UNKNOWN_SHARE = 0.25  # of the references' words, that a sound word table may lack
_CER_SCORER = re.compile(r"score_kaldi_cer")
_WER_SCORER = re.compile(r"score_kaldi(_wer)?\.sh")
_SPLITTING = re.compile(r"(?<![a-z])(cer|chars?|character|insert_blank)(?![a-z])|2char", re.I)

SomeOptions = TypeVar("SomeOptions", bound=SweepOptions)


def with_scoring_unit(
    options: SomeOptions, lang: Path, data: Path, decode_dir: Path | None = None
) -> SomeOptions:
    """The options with --score-by decided. `decode_dir` may hold the recipe's scores on `data`."""
    if options.score_by != "auto":
        return options
    unit = CHARACTERS if _scores_characters(lang, data, decode_dir) else WORDS
    return replace(options, score_by=unit)


def _scores_characters(lang: Path, data: Path, decode_dir: Path | None) -> bool:
    script = _scorer_commands()
    if _CER_SCORER.search(script) and not _WER_SCORER.search(script):
        return True
    if not ((data / "text").is_file() and (lang / "words.txt").is_file()):
        return False
    transcripts = read_word_lists(data / "text").values()
    words = [word for transcript in transcripts for word in transcript if not is_tag(word)]
    letters = "".join(words)
    if 2 * sum(map(is_unspaced, letters)) <= len(letters):
        return False
    if _is_segmented_otherwise(words, set(read_symbols(lang / "words.txt").values())):
        return True
    if decode_dir and any(decode_dir.glob("cer_*")):
        return True
    if decode_dir and (scored := _num_scored_units(decode_dir)):
        nearer_to_letters = abs(scored - len(letters)) < abs(scored - len(words))
        return nearer_to_letters or bool(_CER_SCORER.search(script))
    return bool(_SPLITTING.search(script))


def _scorer_commands() -> str:
    """The recipe's scorer without its comments, after the name of the file that it links to."""
    if not RECIPE_SCORER.is_file():
        return ""
    commands = re.sub(r"(?m)(^|\s)#.*", "", RECIPE_SCORER.read_text("utf-8", "replace"))
    return f"{RECIPE_SCORER.resolve().name}\n{commands}"


def _is_segmented_otherwise(words: Sequence[str], vocabulary: Collection[str]) -> bool:
    """Whether the references have no spaces where the lexicon's words end, or have them all."""
    if sum(word not in vocabulary for word in words) > MOST_UNKNOWN_SHARE * len(words):
        return True
    return all(len(word) == 1 for word in words if is_unspaced(word))


def _num_scored_units(decode_dir: Path) -> int:
    """The denominator in a `wer_*` file, which some recipes fill with a CER. 0 without one."""
    for path in sorted(filter(Path.is_file, decode_dir.glob("wer_*"))):
        if counts := re.search(rb"%WER \S+ \[ \d+ / (\d+)", path.read_bytes()):
            return int(counts[1])
    return 0
