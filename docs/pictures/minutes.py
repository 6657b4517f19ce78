"""Draw minutes.svg from the tables on adapting a Vosk model in results.md."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

HERE = Path(__file__).parent
ADAPTED = "`adapt-nnet`"
ORIGINAL = "the original"
CONTROL = "the original at a lower acoustic scale"


def table_row(title: str) -> list[float]:
    """The figures of the section's first row that has this title."""
    section = (HERE.parent / "results.md").read_text().split("## Adapting a Vosk model\n")[1]
    for line in section.splitlines():
        if line.startswith(f"| {title} |"):
            return [float(cell) for cell in line.split("|")[2:-1] if cell.strip()]
    raise ValueError(f"results.md has no row {title}")


def caption() -> str:
    """The picture's figures as text, which shows whether it is up to date."""
    rows = ["minutes of speech", ORIGINAL, CONTROL, ADAPTED]
    return "; ".join(f"{title}: {table_row(title)}" for title in rows)


def draw() -> Figure:
    minutes = table_row("minutes of speech")
    rates = table_row(ADAPTED)
    figure = Figure((7, 2.7), layout="constrained")
    axes = figure.add_subplot(xscale="log", ylabel="word errors, %", ylim=(0, 58))
    axes.set_title("A Vosk model on accented English (speechocean762)", loc="left")
    axes.set_xlabel("minutes of transcribed speech")
    axes.set_xticks(minutes, [f"{amount:g}" for amount in minutes])
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)

    for title, style in (ORIGINAL, "-"), (CONTROL, "--"):
        (rate,) = table_row(title)
        axes.axhline(rate, color="dimgrey", linestyle=style, linewidth=1)
        axes.text(minutes[-1], rate + 1.5, f"{title}: {rate:.1f}", color="dimgrey", ha="right")
    axes.plot(minutes, rates, color="C0", marker="o")
    for amount, rate in zip(minutes, rates, strict=True):
        axes.text(amount, rate - 6, f"{rate:.1f}", color="C0", ha="center")
    axes.text(minutes[-1], rates[-1] - 13, "after adapt-nnet", color="C0", ha="right")
    return figure


if __name__ == "__main__":
    with matplotlib.rc_context({"svg.hashsalt": "", "svg.fonttype": "none"}):
        draw().savefig(HERE / "minutes.svg", metadata={"Date": None, "Description": caption()})
