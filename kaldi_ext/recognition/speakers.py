"""Which speech counts as one speaker's, for a recogniser that adapts to speakers."""

from kaldi_ext.corpora.entries import AudioSpan


def speaker_key(name: str, speaker: str, span: AudioSpan | None) -> str:
    """The speaker of the utterance `name`, or its recording's channel if the corpus names none."""
    if speaker not in (name, ".", ""):
        return speaker
    return f"{span.location or name}\n{span.channel}" if span else name
