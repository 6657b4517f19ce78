"""Speakers' labels in a text to align. They are no words, and they divide the text into turns."""

import re
from typing import NamedTuple

from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.readers.speaker_labels import split_label
from kaldi_ext.corpora.transcript import Turn, channel_speaker


class TypedTurn(NamedTuple):
    """The text from one label to the next. Before the first, `name` and `label` are empty."""

    name: str
    label: str
    text: str


def _typed_turns(entry: Entry) -> list[TypedTurn]:
    turns = [TypedTurn("", "", "")]
    for line in re.findall(r".*\n|.+", entry.verbatim):
        name, words = split_label(line.lstrip(), set(entry.label_names))
        if name:
            turns.append(TypedTurn(name, line.lstrip().removesuffix(words), words))
        else:
            turns[-1] = turns[-1]._replace(text=turns[-1].text + line)
    return [turn for turn in turns if turn.text.strip()]


def without_labels(entry: Entry) -> Entry:
    """The entry, with the spoken part of its `verbatim` as its text if it has labels."""
    if not entry.label_names:
        return entry
    return entry._replace(text="".join(turn.text for turn in _typed_turns(entry)))


def sides_of_call(entry: Entry) -> list[Entry]:
    """An entry for each channel, if all of the text is labelled `CHANNEL 1` and `CHANNEL 2`."""
    turns = _typed_turns(entry)
    names = [channel_speaker(channel) for channel in (0, 1)]
    if {turn.name.lower() for turn in turns} != set(names):
        return []
    return [
        entry._replace(
            verbatim="".join(turn.label + turn.text for turn in turns if turn.name.lower() == name),
            audio=entry.audio._replace(channel=channel),
        )
        for channel, name in enumerate(names)
    ]


def _num_characters(text: str) -> int:
    return len("".join(text.split()))


def divide_at_labels(entry: Entry, aligned: Turn) -> list[Turn]:
    """A turn for each label of the entry. `aligned` has its words, `without_labels`."""
    if not entry.label_names:
        return [aligned]
    turns = []
    words = iter(aligned.words)
    owed = 0  # characters. A lone mark at a turn's edge may have joined a word of the next
    for typed in _typed_turns(entry):
        # A subtitle's speaker is known already, and in a plain text only its label tells.
        speaker = aligned.speaker if entry.is_cue else typed.name
        turns.append(aligned._replace(speaker=speaker, words=[], label=typed.label))
        owed += _num_characters(typed.text)
        while owed > 0 and (word := next(words, None)):
            turns[-1].words.append(word)
            owed -= _num_characters(word.text)
    return turns
