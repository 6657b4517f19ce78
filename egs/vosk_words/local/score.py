"""Errors of models on a data directory, by stock Vosk.

Each model's words are kept in <data-dir>/heard, and are not decoded again.
"""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path

from kaldialign import align

from kaldi_ext.corpora.speech import Recording, SpeechSource
from kaldi_ext.directories.opening import open_chain_dir
from kaldi_ext.formats.text import read_word_lists, write_lines
from kaldi_ext.recognition.recogniser import recognise
from kaldi_ext.recognition.specs import ChainSpec
from kaldi_ext.scoring.significance import matched_pairs_test, segment_differences
from kaldi_ext.scoring.wer import sentence_errors

Texts = dict[str, list[str]]


def lines_of(path: Path | None) -> list[tuple[str, ...]]:
    return [tuple(line.lower().split()) for line in path.read_text().splitlines()] if path else []


def heard_by(model: Path, data: Path, phrases: Path | None) -> Texts:
    path = data / "heard" / (model.name + ("_grammar" if phrases else ""))
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory() as scratch:
            items = list(SpeechSource(data).read(Path(scratch)))
            recordings = [item for item in items if isinstance(item, Recording)]
            clips = [recording.clip for recording in recordings]
            spec = ChainSpec(open_chain_dir(model, Path(scratch)), phrases=lines_of(phrases))
            heard = recognise(spec, clips, in_batches=True)
        rows = zip(recordings, heard, strict=True)
        write_lines(path, (" ".join([r.name, *(word.text for word in words)]) for r, words in rows))
    return defaultdict(list, read_word_lists(path))  # a clip with no sound counts as wrong


def right_places(references: Texts, heard: Texts, words: set[str]) -> set[tuple[str, int]]:
    """Where one of `words` was said and recognised."""
    places = set()
    for name, reference in references.items():
        pairs = [pair for pair in align(reference, heard[name], "*") if pair[0] != "*"]
        places |= {(name, at) for at, (said, got) in enumerate(pairs) if said == got in words}
    return places


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--phrases", type=Path, help="decode with this run-time grammar")
    parser.add_argument("--without", type=Path, help="score no sentence that is in this text")
    parser.add_argument(
        "--recovered", type=Path, help="count these words, where the first has them"
    )
    parser.add_argument("--only", type=Path, help="score only the utterances of this `text` file")
    parser.add_argument("data", type=Path)
    parser.add_argument("models", type=Path, nargs="+")
    args = parser.parse_args()

    texts = read_word_lists(args.data / "text")
    seen = set(map(tuple, lines_of(args.without)))
    references = {name: [word.lower() for word in texts[name]] for name in texts}
    names = read_word_lists(args.only) if args.only else texts
    references = {name: references[name] for name in names if tuple(references[name]) not in seen}
    num_words = sum(map(len, references.values()))
    print(f"{args.data}: {len(references)} utterances, {num_words} words")
    first = heard_by(args.models[0], args.data, args.phrases)
    for model in args.models:
        heard = heard_by(model, args.data, args.phrases)
        errors = sum(
            sentence_errors(words, heard[name]).errors for name, words in references.items()
        )
        right = sum(words == heard[name] for name, words in references.items())
        differences = [
            difference
            for name, words in references.items()
            for difference in segment_differences(words, first[name], heard[name])
        ]
        line = (
            f"{model.name:20} {errors:6} errors, {100 * errors / num_words:6.2f}%,"
            f" p {matched_pairs_test(differences)[1]:.3f};"
            f" {right:5} utterances right, {100 * right / len(references):5.1f}%"
        )
        if rare := {words[0] for words in lines_of(args.recovered)}:
            before = right_places(references, first, rare)
            line += f"; {len(before & right_places(references, heard, rare))} of {len(before)} kept"
        print(line)


if __name__ == "__main__":
    main()
