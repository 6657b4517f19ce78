"""ELAN's time origins. Each recording that a transcript links may have begun at another time."""

from pathlib import Path

from kaldi_ext.corpora.readers.file_names import bare_name, folded, is_video, suffix_of
from kaldi_ext.corpora.readers.finding import path_parts
from kaldi_ext.corpora.readers.form import MediaLink, TimedText
from kaldi_ext.errors import KaldiExtError


def _likeness(link: MediaLink, recording: Path) -> tuple[bool, ...]:
    """How well a link fits a recording, which may have been moved, converted or renamed."""
    linked = Path(*path_parts(link.place))
    return (
        bare_name(linked.name) == bare_name(recording.name),
        suffix_of(linked.name) == suffix_of(recording.name),
        is_video(linked) == is_video(recording),
        folded(linked.parent.name) == folded(recording.absolute().parent.name),
    )


def in_time_of(recording: Path, timed: TimedText, path: Path) -> TimedText:
    """The transcript `path`, with its times counted from the start of this recording."""
    if not any(link.origin for link in timed.media):
        return timed
    best = max(_likeness(link, recording) for link in timed.media)
    origin, *others = {link.origin for link in timed.media if _likeness(link, recording) == best}
    if others:
        raise KaldiExtError(
            f"{path} links recordings with different offsets, and {recording.name} could be any"
            " of them: link it in ELAN"
        )
    shifted = [
        item._replace(start=round(origin + item.start, 6), end=round(origin + (item.end or 0), 6))
        for item in timed.annotations
    ]
    return timed._replace(annotations=shifted)
