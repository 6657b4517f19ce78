"""lhotse manifests for corpora that have one utterance a file, and no recipe in lhotse."""

from collections.abc import Iterable
from pathlib import Path

from lhotse import CutSet, Recording, SupervisionSegment


def write_cuts(path: Path, utterances: Iterable[tuple[str, str, Path, str]]) -> None:
    """From rows of id, speaker, audio file and text."""
    cuts = []
    for name, speaker, audio, text in utterances:
        cut = Recording.from_file(audio, recording_id=name).to_cut()
        cut.supervisions = [
            SupervisionSegment(name, name, 0, cut.duration, text=text, speaker=speaker)
        ]
        cuts.append(cut)
    path.parent.mkdir(parents=True, exist_ok=True)
    CutSet.from_cuts(cuts).to_file(path)
