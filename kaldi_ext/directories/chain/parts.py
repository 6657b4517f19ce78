"""The files of a decoding graph, and those that define a network's inputs."""

from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.fst import check_fst, read_output_symbols, read_word_labels
from kaldi_ext.formats.text import read_lines, read_options, read_symbols, require_utf8

GRAPH_NAMES = ("HCLG.fst", "HCLr.fst")
EXTRACTOR_MODELS = ("final.ie", "final.dubm", "final.mat", "global_cmvn.stats")
_DEFAULT_RATE = "16000"  # Kaldi's
_RATE_BOUNDS = (1000, 1_000_000)


def read_dotted_options(path: Path) -> dict[str, str]:
    """Read options such as `--endpoint.silence-phones`, one to a line. A bare name is true."""
    options = {}
    for _, line in read_lines(path):
        name, equals, value = line.partition("#")[0].partition("=")
        if name := name.strip().removeprefix("--").replace("_", "-").lower():
            options[name] = value.strip() if equals else "true"
    return options


@dataclass(frozen=True)
class GraphFiles:
    """A static graph, `HCLG.fst`, or `HCLr.fst` with the `Gr.fst` that the search composes it with.

    word_boundary: each phone's place in a word, which gives words their times.
    """

    directory: Path
    fst: Path
    grammar: Path | None
    word_boundary: Path | None

    @classmethod
    def find(cls, directory: Path, word_boundary: str = "phones/word_boundary.int") -> "GraphFiles":
        """The graph in a directory. As in Vosk, the static graph wins if there are both."""
        boundary = directory / word_boundary if (directory / word_boundary).exists() else None
        is_split = any((directory / name).exists() for name in ("HCLr.fst", "Gr.fst"))
        if (directory / "HCLG.fst").exists() or not is_split:
            return cls(directory, directory / "HCLG.fst", None, boundary)
        return cls(directory, directory / "HCLr.fst", directory / "Gr.fst", boundary)

    def in_parts(self) -> "GraphFiles":
        """The HCLr.fst and Gr.fst that lie beside a static graph, or else this graph."""
        hcl, grammar = self.directory / "HCLr.fst", self.directory / "Gr.fst"
        if not (self.is_static and hcl.exists() and grammar.exists()):
            return self
        check_fst(hcl)
        check_fst(grammar)
        return GraphFiles(self.directory, hcl, grammar, self.word_boundary)

    @property
    def is_static(self) -> bool:
        return self.grammar is None

    @property
    def disambiguation(self) -> Path:
        """The labels of `HCLr.fst` that are no transition-ids."""
        return self.directory / "disambig_tid.int"

    def words(self) -> dict[int, str]:
        """The words by id. As in Vosk, the graph's own table comes before `words.txt`."""
        if own := read_output_symbols(self.grammar or self.fst):
            return own
        require_utf8(self.directory / "words.txt")
        return read_symbols(self.directory / "words.txt")

    def by_label(self, words: dict[int, str]) -> dict[int, str]:
        """The `words` by their labels in `fst`. Lookahead renumbers them, and Gr.fst undoes it."""
        if self.grammar and (labels := read_word_labels(self.grammar)):
            return {labels[number]: word for number, word in words.items() if number in labels}
        return words


@dataclass(frozen=True)
class ExtractorFiles:
    """An i-vector extractor, whose `directory` has EXTRACTOR_MODELS.

    config: Kaldi's `ivector_extractor.conf`, without which the recipes' settings hold.
    normalises_input: whether its statistics are of the features after online CMVN.
    """

    directory: Path
    splice_config: Path
    cmvn_config: Path
    config: Path | None = None
    normalises_input: bool = False

    @property
    def paths(self) -> list[Path]:
        models = [self.directory / name for name in EXTRACTOR_MODELS]
        return [*models, *filter(None, (self.splice_config, self.cmvn_config, self.config))]

    def context(self) -> tuple[int, int]:
        """The frames on the left and on the right that are spliced to each."""
        options = read_options(self.splice_config)
        left, right = (options.pop(f"{side}-context", "4") for side in ("left", "right"))
        if options or not (left.isdecimal() and right.isdecimal()):
            raise KaldiExtError(
                f"{self.splice_config}: expected only --left-context=N and --right-context=N"
            )
        return int(left), int(right)


@dataclass(frozen=True)
class FrontEndFiles:
    """The files of a front end.

    kind: mfcc or fbank.  cmvn_stats, cmvn_config: of the network's online CMVN, if it has any.
    silence_weight: that of silent frames in the i-vector.
    """

    kind: str
    feature_config: Path
    pitch_config: Path | None = None
    cmvn_stats: Path | None = None
    cmvn_config: Path | None = None
    extractor: ExtractorFiles | None = None
    silence_weight: float = 1.0

    @property
    def paths(self) -> list[Path]:
        own = self.feature_config, self.pitch_config, self.cmvn_stats, self.cmvn_config
        return [*filter(None, own), *(self.extractor.paths if self.extractor else [])]

    def feature_dim(self) -> int | None:
        """The dimension of the features without any pitch. None if their options are broken."""
        options = read_options(self.feature_config)
        if self.kind == "mfcc":
            size, has_energy = options.get("num-ceps", "13"), False
        else:
            size = options.get("num-mel-bins", "23")
            has_energy = options.get("use-energy", "false").lower() in ("true", "t", "1", "")
        if not size.isdecimal():
            return None
        return int(size) + 1 if has_energy else int(size)

    def sample_rate(self) -> int:
        text = read_options(self.feature_config).get("sample-frequency", _DEFAULT_RATE)
        try:
            rate = float(text)
        except ValueError:
            rate = 0
        if not _RATE_BOUNDS[0] <= rate <= _RATE_BOUNDS[1]:
            raise KaldiExtError(f"{self.feature_config}: --sample-frequency cannot be {text!r}")
        return round(rate)
