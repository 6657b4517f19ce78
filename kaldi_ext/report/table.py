"""A comparison as a table."""

from collections.abc import Sequence

from kaldi_ext.scoring.decodes import Comparison
from kaldi_ext.scoring.verdict import Verdict


def table_cells(rows: Sequence[Comparison]) -> list[list[str]]:
    """The header and the rows."""
    cells = [["system", *_rates(rows[0]), "95% interval", "LM weight", "penalty", "p", "verdict"]]
    for row in rows:
        rates = [f"{rate:.2f}" for rate in _rates(row).values()]
        interval = "{:.1f}-{:.1f}".format(*row.interval)
        setting = [f"{row.lm_weight:g}", f"{row.word_penalty:g}"]
        cells.append([row.decode_dir, *rates, interval, *setting, p_text(row), row.verdict])
    return cells


def _rates(row: Comparison) -> dict[str, float]:
    """Those that were measured, by their column's title."""
    rates = {"oracle": row.oracle_wer, f"dev {row.rate_name}": row.dev_wer, row.rate_name: row.wer}
    return {title: rate for title, rate in rates.items() if rate is not None}


def p_text(row: Comparison | Verdict) -> str:
    if row.p_value is None:
        return ""
    return "<0.001" if row.p_value < 1e-3 else f"{row.p_value:.3f}"


def p_clause(verdict: Verdict) -> str:
    """For a sentence."""
    return f"p={p_text(verdict)}".replace("=<", "<")


def table_note(rows: Sequence[Comparison]) -> str:
    unit = rows[0].unit
    name = rows[0].rate_name
    chosen = f"these same {unit}, which flatters all rows" if rows[0].dev_wer is None else "dev"
    note = (
        f"{name} rests on {rows[0].words} {unit}. LM weight and penalty were chosen on {chosen}."
        " p is the matched-pairs test against the first row."
    )
    if rows[0].oracle_wer is not None:
        note += f" The oracle is the lowest {name} that any rescoring of the lattices could reach."
    caveats = dict.fromkeys(caveat for row in rows for caveat in row.caveats)
    return " ".join([note, *caveats])


def aligned_lines(cells: Sequence[Sequence[str]]) -> list[str]:
    """Each row is a name, some figures and a verdict."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), verdict])
        for name, *figures, verdict in cells
    ]


def format_table(rows: Sequence[Comparison]) -> str:
    return "\n".join([*aligned_lines(table_cells(rows)), table_note(rows)])
