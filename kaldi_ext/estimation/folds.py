"""Dealing utterances into cross-validation folds, with augmented copies kept together."""

from collections.abc import Hashable, Sequence


def deal_in_turn(groups: Sequence[Hashable], count: int) -> list[list[int]]:
    """The indices in each of up to `count` folds. Those of one group stay in one fold."""
    places = {group: place for place, group in enumerate(dict.fromkeys(groups))}
    folds: list[list[int]] = [[] for _ in range(min(count, len(places)))]
    for index, group in enumerate(groups):
        folds[places[group] % count].append(index)
    return folds
