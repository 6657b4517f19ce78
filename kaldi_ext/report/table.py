"""A comparison as a table."""

from collections.abc import Sequence

from kaldi_ext.scoring.comparison import Comparison


def table_cells(rows: Sequence[Comparison]) -> list[list[str]]:
    """The header and the rows."""
    rate_titles = ["WER"] if rows[0].dev_wer is None else ["dev WER", "WER"]
    cells = [["system", *rate_titles, "95% interval", "LM weight", "penalty", "p", "verdict"]]
    for row in rows:
        rates = [f"{rate:.2f}" for rate in (row.dev_wer, row.wer) if rate is not None]
        interval = "{:.1f}-{:.1f}".format(*row.interval)
        setting = [f"{row.lm_weight:g}", f"{row.word_penalty:g}"]
        cells.append([row.decode_dir, *rates, interval, *setting, _p_text(row), row.verdict])
    return cells


def _p_text(row: Comparison) -> str:
    if row.p_value is None:
        return ""
    return "<0.001" if row.p_value < 1e-3 else f"{row.p_value:.3f}"


def table_note(rows: Sequence[Comparison]) -> str:
    chosen = "these same words, which flatters all rows" if rows[0].dev_wer is None else "dev"
    note = (
        f"WER rests on {rows[0].words} words. LM weight and penalty were chosen on {chosen}."
        " p is the matched-pairs test against the first row."
    )
    caveats = dict.fromkeys(caveat for row in rows for caveat in row.caveats)
    return " ".join([note, *caveats])


def format_table(rows: Sequence[Comparison]) -> str:
    cells = table_cells(rows)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), verdict])
        for name, *figures, verdict in cells
    )
    return "\n".join([*lines, table_note(rows)])
