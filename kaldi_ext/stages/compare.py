"""Compare decode directories."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from kaldi_ext.formats.records import to_json
from kaldi_ext.options import CompareOptions
from kaldi_ext.steps.decoding.evaluation import Comparison, evaluate, format_table
from kaldi_ext.steps.idle_options import warn_of_idle


def compare(
    lang: str | Path,
    data: str | Path,
    decode_dirs: Sequence[str | Path],
    options: CompareOptions | None = None,
) -> list[Comparison]:
    """Score each directory's lattices, at the setting that is best on dev, or else on `data`."""
    options = options or CompareOptions()
    warn_of_idle(options)
    return compare_with_caveats(Path(lang), Path(data), list(map(Path, decode_dirs)), options, ())


def compare_with_caveats(
    lang: Path,
    data: Path,
    decode_dirs: Sequence[Path],
    options: CompareOptions,
    caveats: Sequence[str],
) -> list[Comparison]:
    """`caveats` are sentences on what the caller knows to flatter the result."""
    rows, decoded, references = evaluate(lang, data, decode_dirs, options, caveats)
    if options.report:
        from kaldi_ext.report.comparison import write_report  # matplotlib is slow to load

        write_report(Path(options.report), lang, data, references, rows, decoded)
    return rows


def print_comparison(
    lang: str, data: str, decode_dirs: Sequence[str], options: CompareOptions
) -> None:
    rows = compare(lang, data, decode_dirs, options)
    print(to_json([asdict(row) for row in rows]) if options.json else format_table(rows))
