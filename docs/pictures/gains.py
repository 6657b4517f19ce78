"""Draw gains.svg from results.md: each gain on a Kaldi system, beside its control."""

from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure

HERE = Path(__file__).parent


class Pair(NamedTuple):
    """A system and its control: their labels, and the titles of their rows in results.md."""

    label: str
    row: str
    control_label: str
    control_row: str


class Group(NamedTuple):
    """The pairs from one section of results.md, and the heading of the column of their figures."""

    label: str
    section: str
    column: str
    pairs: list[Pair]


TRIPHONES = "Kaldi's triphones", "Kaldi's baseline: 1,552 pdfs, 16,043 Gaussians"
MMI = "Kaldi's boosted MMI", "Kaldi's boosted MMI, the control"
MLLR = "Kaldi's MLLR", "Kaldi's regression-tree MLLR, the control"
UNBORROWED = "a network that borrows nothing", "the control, which borrows nothing"
GROUPS = [
    Group(
        "Each method alone: 3.3 hours of LibriSpeech, 5 unseen speakers",
        "Each paper beside its controls",
        "test",
        [
            Pair("soft state-tying", "`train-soft-tying`, of the same size", *TRIPHONES),
            Pair("NRDS", "`train-nrds`: 6,208 pdfs, 69,406 Gaussians", *TRIPHONES),
            Pair("tied posteriors", "`train-tied-posterior`", *TRIPHONES),
            Pair("tied mixtures", "`train-tied-mixture`", *TRIPHONES),
        ],
    ),
    Group(
        "After a SAT system: the same hours, 40 unseen speakers",
        "Against Kaldi's next steps",
        "test",
        [
            Pair("improve: a GMM of Kaldi's size", "`final.mdl` with `--max-gaussians`", *MMI),
            Pair("improve: a larger GMM", "`final.mdl`", *MMI),
            Pair("improve: combined and adapted", "`combination`", *MLLR),
            Pair("a hybrid on Whisper's encoder*", "`openai/whisper-base`, by `decode`", *MMI),
        ],
    ),
    Group(
        "A language that the borrowed network never heard: 43 minutes of Russian",
        "Behind a borrowed network",
        "festvox-ru, Russian",
        [Pair("a hybrid on Vosk's English network", "vosk-model-small-en-us-0.15", *UNBORROWED)],
    ),
]


def error_rate(group: Group, title: str) -> float:
    """The figure in the first row of the group's section that has this title."""
    section = (HERE.parent / "results.md").read_text().split(f"\n## {group.section}\n")[1]
    column = 0
    for line in section.split("\n## ")[0].replace("**", "").splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if group.column in cells:
            column = cells.index(group.column)
        elif cells and cells[0] == title:
            return float(cells[column])
    raise ValueError(f"results.md has no row {title} under {group.section}")


def caption() -> str:
    """The picture's figures as text, which shows whether it is up to date."""
    return "; ".join(
        f"{pair.label}: {error_rate(group, pair.row)} against {error_rate(group, pair.control_row)}"
        for group in GROUPS
        for pair in group.pairs
    )


def draw() -> Figure:
    figure = Figure((8.4, 4.8), layout="constrained")
    heights = [len(group.pairs) for group in GROUPS]
    panels = figure.subplots(len(GROUPS), sharex=True, height_ratios=heights)
    for axes, group in zip(panels, GROUPS, strict=True):
        for place, pair in enumerate(group.pairs):
            rate = error_rate(group, pair.row)
            control = error_rate(group, pair.control_row)
            axes.barh(place, control, height=0.75, color="lightgrey")
            axes.barh(place, rate, height=0.75, color="C0")
            axes.text(rate - 0.4, place, f"{rate:.2f}", color="white", ha="right", va="center")
            note = f"{control:.2f}  {pair.control_label}"
            axes.text(control + 0.4, place, note, color="dimgrey", va="center")
        axes.set_title(group.label, loc="left", fontsize="medium", fontweight="bold", x=-0.42)
        axes.set_yticks(range(len(group.pairs)), [pair.label for pair in group.pairs])
        axes.set(xlim=(0, 61), ylim=(len(group.pairs) - 0.5, -0.5), xticks=[])
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    panels[-1].set_xlabel("Word errors, %.   *Whisper may have heard this speech.", loc="left")
    return figure


if __name__ == "__main__":
    with matplotlib.rc_context({"svg.hashsalt": "", "svg.fonttype": "none"}):
        draw().savefig(HERE / "gains.svg", metadata={"Date": None, "Description": caption()})
