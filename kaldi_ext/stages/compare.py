"""Compare decode directories."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from kaldi_ext.decoding.word_errors import evaluate, evaluate_as_tuned, oracle_error_rate
from kaldi_ext.directories.files import (
    lattice_files,
    parent_dir,
    require_kaldi_files,
    shared_utterances,
)
from kaldi_ext.directories.kaldi.references import References
from kaldi_ext.directories.kaldi.scoring_unit import with_scoring_unit
from kaldi_ext.formats.records import to_json
from kaldi_ext.options.kaldi import CompareOptions
from kaldi_ext.report.table import comparison_table
from kaldi_ext.scoring.decodes import Comparison, compare_decodes
from kaldi_ext.steps.idle_options import warn_of_idle
from kaldi_ext.steps.stage import stage


@stage
def compare(
    lang: str | Path,
    data: str | Path,
    decode_dirs: Sequence[str | Path],
    options: CompareOptions | None = None,
) -> list[Comparison]:
    """Score each directory's lattices, at the setting that is best on dev, or else on `data`."""
    options = options or CompareOptions()
    warn_of_idle(options)
    lang = Path(lang)
    data = Path(data)
    directories = [Path(directory) for directory in decode_dirs]
    for directory in directories:
        lattice_files(directory)  # so that a wrong one shows before any is scored
    require_kaldi_files(lang, "words.txt")
    options = with_scoring_unit(options, lang, data, directories[0] if directories else None)
    references = References(lang, data, options.score_by)
    caveats = list(references.caveats)

    if options.dev_data:
        dev_data = Path(options.dev_data)
        dev = References(lang, dev_data, options.score_by)
        caveats += dev.caveats
        if shared := shared_utterances(data, dev_data):
            caveats.append(
                f"{len(shared)} of these utterances are in {dev_data} too, which flatters all rows."
            )
        decodes = []
        for directory in directories:
            dev_name = options.dev_name or _dev_name(directory, data, dev_data)
            dev_decode = parent_dir(directory) / dev_name
            decodes.append(evaluate_as_tuned(references, directory, dev, dev_decode, options))
    else:
        decodes = [evaluate(references, directory, options) for directory in directories]
    rows = compare_decodes(references.words, decodes, caveats, references.unit)
    if options.oracle:
        rows = [
            replace(row, oracle_wer=oracle_error_rate(references, directory))
            for row, directory in zip(rows, directories, strict=True)
        ]

    if options.report:
        from kaldi_ext.steps.compare.diagnostics import write_report  # matplotlib is slow to load

        write_report(Path(options.report), lang, data, references.words, rows, decodes)
    return rows


def _dev_name(decode_dir: Path, data: Path, dev_data: Path) -> str:
    before, found, after = decode_dir.name.rpartition(data.name)
    if found:
        return before + dev_data.name + after
    # Chain recipes decode data/test_hires into decode_test.
    before, found, after = decode_dir.name.rpartition(data.name.removesuffix("_hires"))
    name = before + dev_data.name.removesuffix("_hires") + after
    return name if found and decode_dir.with_name(name).is_dir() else f"decode_{dev_data.name}"


def print_comparison(
    lang: str, data: str, decode_dirs: Sequence[str], options: CompareOptions
) -> None:
    rows = compare(lang, data, decode_dirs, options)
    print(to_json([asdict(row) for row in rows]) if options.json else comparison_table(rows).text())
