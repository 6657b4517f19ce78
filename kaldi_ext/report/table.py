"""The table of systems that `compare`, `improve` and `evaluate` print."""

from collections.abc import Sequence
from typing import NamedTuple

from kaldi_ext.scoring.decodes import Comparison
from kaldi_ext.scoring.verdict import Verdict


class SystemTable(NamedTuple):
    """A table with a row for each system, and the sentences under it.

    A row has its cells by their column's title: a name, some figures, and last a verdict.
    """

    rows: list[dict[str, str]]
    notes: list[str]

    def text(self) -> str:
        cells = [list(self.rows[0]), *(list(row.values()) for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), verdict])
            for name, *figures, verdict in cells
        ]
        return "\n".join([*lines, *self.notes])


def p_text(row: Comparison | Verdict) -> str:
    if row.p_value is None:
        return ""
    return "<0.001" if row.p_value < 1e-3 else f"{row.p_value:.3f}"


def p_clause(verdict: Verdict) -> str:
    """The p-value as it stands in a sentence."""
    return f"p={p_text(verdict)}".replace("=<", "<")


def _comparison_row(row: Comparison) -> dict[str, str]:
    rates = {"oracle": row.oracle_wer, f"dev {row.rate_name}": row.dev_wer, row.rate_name: row.wer}
    return {
        "system": row.decode_dir,
        **{title: f"{rate:.2f}" for title, rate in rates.items() if rate is not None},
        "95% interval": "{:.1f}-{:.1f}".format(*row.interval),
        "LM weight": f"{row.lm_weight:g}",
        "penalty": f"{row.word_penalty:g}",
        "p": p_text(row),
        "verdict": row.verdict,
    }


def comparison_table(rows: Sequence[Comparison]) -> SystemTable:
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
    return SystemTable(list(map(_comparison_row, rows)), [" ".join([note, *caveats])])
