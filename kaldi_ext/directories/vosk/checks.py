"""What only Vosk asks of a folder: options in a strict form, and whole models for rescoring."""

import re
from pathlib import Path

from kaldi_ext.directories.chain.checks import check_ending, check_present
from kaldi_ext.directories.chain.parts import FrontEndFiles
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.fst import check_fst
from kaldi_ext.formats.values import read_matrix

# Regular expressions: the names of the options that each file may have, with their values.
_WHOLE = r"[+-]?\d{1,10}"
_NUMBER = r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)"
_BOOLEAN = r"true|false|t|f|1|0"
_ANY = r"\S*"
_EVERYWHERE = {"print-args|help": _BOOLEAN, "verbose": _WHOLE, "config": _ANY}
_DECODER = {
    r"frame-subsampling-factor|frames-per-chunk|extra-left-context-initial": _WHOLE,
    r"(max|min)-active|prune-interval|max-mem": _WHOLE,
    r"determinize-(max-delay|min-chunk-size|max-active)": _WHOLE,
    r"beam|lattice-beam|beam-delta|hash-ratio|delta|acoustic-scale": _NUMBER,
    r"(phone|word)-determinize|minimize|debug-computation": _BOOLEAN,
    r"endpoint\.rule[1-5]\.must-contain-nonsilence": _BOOLEAN,
    r"endpoint\.rule[1-5]\.(min-trailing-silence|max-relative-cost|min-utterance-length)": _NUMBER,
    r"endpoint\.silence-phones|(optimization|computation)\.[\w-]+": _ANY,
}
_SPECTRA = {
    r"sample-frequency|frame-(length|shift)|preemphasis-coefficient|dither|blackman-coeff": _NUMBER,
    r"(low|high)-freq|vtln-(low|high)|energy-floor": _NUMBER,
    r"num-mel-bins|max-feature-vectors": _WHOLE,
    r"remove-dc-offset|round-to-power-of-two|snip-edges|allow-(down|up)sample": _BOOLEAN,
    r"debug-mel|(use|raw)-energy|htk-compat": _BOOLEAN,
    r"window-type": r"hamming|hanning|povey|rectangular|sine|blackman",
}
_FEATURES = {
    "mfcc": _SPECTRA | {"num-ceps": _WHOLE, "cepstral-lifter": _NUMBER},
    "fbank": _SPECTRA | {"use-log-fbank|use-power": _BOOLEAN},
}
_SPLICING = {r"(left|right)-context": _WHOLE}
_CMVN = {
    r"cmn-window|(global|speaker)-frames": _WHOLE,
    r"norm-(vars|means)": _BOOLEAN,
    r"cmn-min-energy": _NUMBER,  # only Vosk's Kaldi has it
    r"skip-dims": _ANY,
}


def _check_options(path: Path, known: dict[str, str]) -> None:
    """Check a file as Kaldi's ParseOptions reads it: an option to a line, no byte-order mark."""
    for number, raw in enumerate(path.read_bytes().split(b"\n"), 1):
        place = f"{path}:{number}"
        line = raw.partition(b"#")[0].strip().decode(errors="replace")
        if line.startswith(("\ufeff", "\ufffd\ufffd")) or "\0" in line:
            raise KaldiExtError(f"{place}: Vosk cannot read this: save it as UTF-8 with no BOM")
        if not line:
            continue
        option = re.fullmatch(r"--([\w.-]+)(=\s*(\S*))?", line)
        if not option:
            raise KaldiExtError(f"{place}: Vosk needs one --name=value a line, not {line[:60]!r}")
        name = option[1].lower().replace("_", "-")
        value = option[3] if option[2] else "true"
        forms = [form for names, form in (known | _EVERYWHERE).items() if re.fullmatch(names, name)]
        if not forms:
            raise KaldiExtError(f"{place}: --{name} is not supported by Vosk: remove the line")
        if not re.fullmatch(forms[0], value, re.IGNORECASE | re.ASCII):
            problem = f"cannot be {value!r}" if option[2] else "needs a value"
            raise KaldiExtError(f"{place}: --{name} {problem}")


def check_configs(decoder_config: Path | None, files: FrontEndFiles) -> None:
    require(*files.paths)
    if decoder_config:
        _check_options(decoder_config, _DECODER)
    _check_options(files.feature_config, _FEATURES[files.kind])
    if files.pitch_config:
        _check_options(files.pitch_config, {r"[\w-]+": _ANY})
    if files.extractor:
        _check_options(files.extractor.splice_config, _SPLICING)
        _check_options(files.extractor.cmvn_config, _CMVN)


def check_rescore(directory: Path) -> None:
    """Check rescore/, whose `G.carpa` replaces the graph's language model, `G.fst`."""
    check_present(directory / "G.fst", directory / "G.carpa")
    check_fst(directory / "G.fst")
    with open(directory / "G.carpa", "rb") as stream:
        has_tokens = stream.read(3) == b"\0B<"  # its first form had none
    if has_tokens:
        check_ending(directory / "G.carpa", "</ConstArpaLm>")


def check_rnnlm(directory: Path) -> None:
    check_ending(directory / "final.raw", "</Nnet3>")
    check_present(directory / "word_feats.txt", directory / "feat_embedding.final.mat")
    read_matrix(directory / "feat_embedding.final.mat")
    require(directory / "special_symbol_opts.conf")
    _check_options(directory / "special_symbol_opts.conf", {r"[\w.-]+": _ANY})
