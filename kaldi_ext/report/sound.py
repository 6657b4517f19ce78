"""Speech inside an HTML page."""

import base64
import io

import av

from kaldi_ext.corpora.audio.clips import Clip, to_int16
from kaldi_ext.report.page import Markup

LONGEST_SECONDS = 30
_SHORTEST_SECONDS = 0.01
_RATE = 16000
_BITS_PER_SECOND = 32000  # so a player adds at most 165 kB to the page


def _mp3(clip: Clip) -> bytes:
    """The one compressed format that every browser plays."""
    frame = av.AudioFrame.from_ndarray(to_int16(clip.samples(_RATE))[None], "s16p", "mono")
    frame.sample_rate = _RATE
    data = io.BytesIO()
    with av.open(data, "w", "mp3") as container:
        stream = container.add_stream("mp3", _RATE, layout="mono", bit_rate=_BITS_PER_SECOND)
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return data.getvalue()


def player(clip: Clip) -> Markup:
    """A button that plays the clip, or its start if it is long."""
    if clip.seconds < _SHORTEST_SECONDS:
        return Markup("")
    data = base64.b64encode(_mp3(clip.part(0, LONGEST_SECONDS))).decode()
    note = (
        f" <small>the first {LONGEST_SECONDS} s</small>" if clip.seconds > LONGEST_SECONDS else ""
    )
    return Markup(f'<audio controls src="data:audio/mpeg;base64,{data}"></audio>{note}')
