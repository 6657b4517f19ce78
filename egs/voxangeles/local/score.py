"""The percentage of boundaries within 20 ms of the corrected ones, for each system.

Usage: score.py <reference.ctm> <a CTM of phones, or a folder of TextGrids>...
A word's boundaries are the start of each phone and the end of the last. If a system gives a word
other phones than the reference, all of that word's boundaries count as missed.
The lag is the constant shift, in steps of 10 ms, whose removal helps a system most on dev.
"""

import sys
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from praatio import textgrid

TOLERANCE = 0.020 + 1e-6


def read_phones(path: Path) -> dict[str, list[tuple[float, float, str]]]:
    """The start, end and name of each phone but silence, by recording."""
    phones = defaultdict(list)
    if path.is_dir():
        for file in path.glob("*.TextGrid"):
            for tier in textgrid.openTextgrid(str(file), includeEmptyIntervals=False).tiers:
                if tier.name.endswith("phones"):
                    phones[file.stem] += tier.entries
        return phones
    for name, _, start, seconds, phone in map(str.split, path.read_text("utf-8").splitlines()):
        if not phone.startswith("SIL"):
            phones[name].append((float(start), float(start) + float(seconds), phone.split("_")[0]))
    return phones


def errors(found: list, true: list) -> np.ndarray:
    """(phones + 1,): how late each boundary of a word is, in seconds."""
    if [phone[2] for phone in found] != [phone[2] for phone in true]:
        return np.full(len(true) + 1, np.inf)
    ours, theirs = (np.array([*(x[0] for x in own), own[-1][1]]) for own in (found, true))
    return ours - theirs


def percent(parts: list[np.ndarray], lag: float = 0.0) -> float:
    return round(100 * np.mean(np.abs(np.concatenate(parts) - lag) <= TOLERANCE), 1)


reference = read_phones(Path(sys.argv[1]))
languages = sorted({name[:3] for name in reference})
dev = set(languages[::3])  # the settings of the refinement were chosen on these
total = sum(len(phones) + 1 for phones in reference.values())
print(f"{len(languages)} languages, {len(dev)} in dev; {len(reference)} words, {total} boundaries")
print("system\tall\tdev\ttest\tword starts\twithin words\tword ends\tlag\tall, less the lag")
for system in map(Path, sys.argv[2:]):
    found = read_phones(system)
    words = {name: errors(found[name], true) for name, true in reference.items()}
    groups = [
        list(words.values()),
        [own for name, own in words.items() if name[:3] in dev],
        [own for name, own in words.items() if name[:3] not in dev],
        *([own[part] for own in words.values()] for part in np.s_[:1, 1:-1, -1:]),
    ]
    lag = max(np.arange(-6, 7) / 100, key=partial(percent, groups[1]))
    print(system.stem, *map(percent, groups), lag, percent(groups[0], lag), sep="\t")
