"""Word errors over LM weights and word penalties."""

import logging
import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

from kaldi_ext.directories.files import lattice_files
from kaldi_ext.directories.kaldi.references import PackedPaths, References, Words, pack_paths
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.tables import LATTICE, read_table
from kaldi_ext.lattice.best_path import best_words
from kaldi_ext.options.kaldi import SweepOptions
from kaldi_ext.scoring.wer import WordErrors, sentence_errors

log = logging.getLogger("kaldi_ext")

Setting = tuple[float, float]  # an LM weight and a word penalty

_WIDENING = 5  # LM weights that are added at a time
_LATTICES_TO_CHECK = 500


def sweep(options: SweepOptions, weights: Iterable[int] = ()) -> dict[str, Setting]:
    """The settings by their name in `wer_<name>`. `weights` replace those of the options."""
    penalties = options.word_ins_penalty.replace(",", " ").split()
    if not penalties or not all(re.fullmatch(r"-?(\d+\.?\d*|\.\d+)", p) for p in penalties):
        raise KaldiExtError(f"--word-ins-penalty is {options.word_ins_penalty!r}, not like 0.0,0.5")
    if options.min_lmwt > options.max_lmwt:
        raise KaldiExtError("--min-lmwt is above --max-lmwt")
    tried = list(weights) or range(options.min_lmwt, options.max_lmwt + 1)
    return {f"{w}_{penalty}": (w, float(penalty)) for penalty in penalties for w in tried}


def middle_weight(options: SweepOptions) -> float:
    return (options.min_lmwt + options.max_lmwt) / 2


def best_paths_in(
    files: Iterable[Path], keys: Container[str] | None, settings: Sequence[Setting]
) -> Iterator[tuple[str, list[list[int]]]]:
    """The word ids at each setting, for the lattices of `keys`, or for all."""
    for path in files:
        for key, lattice in read_table(path, LATTICE):
            if keys is None or key in keys:
                with concerning(f"{path}: key {key}"):
                    paths = best_words(lattice, list(settings))
                yield key, paths


def check_word_table(references: References, decode_dir: Path, options: SweepOptions) -> None:
    """Fail if the first lattices show that they have another word table."""
    paths = best_paths_in(
        lattice_files(decode_dir), references.words, [(middle_weight(options), 0)]
    )
    sample = {key: words[0] for key, words in islice(paths, _LATTICES_TO_CHECK)}
    references.check_numbering(decode_dir, sample)


class Scores:
    """The hypotheses and errors of one decode directory, at the settings tried so far.

    hypotheses: for each key that has a lattice, its words at each of `settings`.
    caveats: sentences on why the best setting may not have been found.
    """

    def __init__(self, references: References, decode_dir: Path, files: list[Path]) -> None:
        self._references = references
        self._decode_dir = decode_dir
        self._files = files
        self.settings: dict[str, Setting] = {}
        self.totals: dict[str, WordErrors] = {}
        self.hypotheses: dict[str, list[Words]] = {}
        self.caveats: list[str] = []

    @property
    def best(self) -> str:
        """The best setting. Of equals, it is the one that was tried first."""
        return min(self.totals, key=lambda name: self.totals[name].errors)

    def add(
        self, settings: dict[str, Setting], paths: Mapping[str, PackedPaths] | None = None
    ) -> None:
        """Score more settings. The lattices are searched unless `paths` has the result."""
        if paths is None:
            keys = self.hypotheses or self._references.words
            found = best_paths_in(self._files, keys, list(settings.values()))
            paths = {key: pack_paths(words) for key, words in found}
        spoken = self._references.spell(paths)
        totals = dict.fromkeys(settings, WordErrors())
        for key, reference in self._references.words.items():
            choices: Sequence[Words | None] = spoken.get(key) or [None] * len(settings)
            errors = {words: sentence_errors(reference, words) for words in set(choices)}
            for name, words in zip(settings, choices, strict=True):
                totals[name] += errors[words]
        for key, hypotheses in spoken.items():
            self.hypotheses.setdefault(key, []).extend(hypotheses)
        self.settings |= settings
        self.totals |= totals

    def widen(self, options: SweepOptions) -> None:
        """Go on past each end of the sweep that is best, unless the user set that end."""
        for option, direction in ("max_lmwt", 1), ("min_lmwt", -1):
            while not options.is_set(option) and self._extend(options, direction):
                pass
        weights = self._errors_by_weight()
        if (first := int(min(weights))) < options.min_lmwt or max(weights) > options.max_lmwt:
            log.info(
                "%s: the best LM weight was at the end of the sweep, which now runs from %d to %d",
                self._decode_dir,
                first,
                max(weights),
            )
        ends = {"max_lmwt": max(weights), "min_lmwt": min(weights)}
        fixed = [end for option, end in ends.items() if options.is_set(option) or end == 1]
        if caveat := end_of_sweep_caveat(self._decode_dir, weights, fixed):
            self.caveats.append(caveat)
            log.warning("%s", caveat)

    def _errors_by_weight(self) -> dict[float, float]:
        errors: dict[float, float] = {}
        for name, (weight, _) in self.settings.items():
            errors[weight] = min(self.totals[name].errors, errors.get(weight, float("inf")))
        return errors

    def _extend(self, options: SweepOptions, direction: int) -> bool:
        """Try more weights if the last in `direction` is among the best. True if that helped."""
        errors = self._errors_by_weight()
        end = int(max(errors) if direction > 0 else min(errors))
        fewest = min(errors.values())
        if errors[end] > fewest or max(errors.values()) == fewest or fewest == 0:
            return False
        further = [end + direction * step for step in range(1, _WIDENING + 1)]
        if further := [weight for weight in further if weight >= 1]:
            self.add(sweep(options, further))
        return self.totals[self.best].errors < fewest


def end_of_sweep_caveat(
    decode_dir: Path, errors: Mapping[float, float], ends: Iterable[float] | None = None
) -> str:
    """A sentence if an end of the sweep is among the best LM weights, the keys of `errors`.

    `ends` are those that could not be moved; by default, both.
    """
    if len(set(errors.values())) < 2:
        return ""
    for end in (max(errors), min(errors)) if ends is None else ends:
        if errors[end] == min(errors.values()):
            return (
                f"{decode_dir} is best at LM weight {end:g}, the end of the sweep:"
                " a wider one may give it fewer errors."
            )
    return ""
