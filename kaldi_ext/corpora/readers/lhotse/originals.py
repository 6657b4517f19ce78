"""The utterance that a perturbed lhotse supervision is a copy of."""

import re
from typing import Any

from kaldi_ext.corpora.augmented import UTT2UNIQ
from kaldi_ext.corpora.data_dir_writer import clean_id

# What lhotse adds to an id for speed, tempo, volume, loudness, clipping, reverberation, WPE and
# codecs. The ids alone tell of these once the perturbed audio has been saved.
_AFFIX = re.compile(r"_((sp|tp|vp|ln|cl)-?\d+\.\d+|rvb|wpe|nb_(mulaw|lpc10))(?=$|[_-])")
# A whole factor counts only with its transform, since `call_sp1` may name a speaker.
_AFFIX_OF = {
    "Speed": "sp",
    "Tempo": "tp",
    "Volume": "vp",
    "LoudnessNormalization": "ln",
    "Clipping": "cl",
}


def _transforms(audio: Any) -> list[dict]:
    """The transforms of a recording or a cut, and of its tracks. Resampling makes no copy."""
    parts = [track.cut for track in getattr(audio, "tracks", ())]
    parts += [audio.recording] if getattr(audio, "recording", None) else []
    listed = getattr(audio, "transforms", None) or ()
    own = [x if isinstance(x, dict) else x.to_dict() for x in listed]
    inner = [x for part in parts for x in _transforms(part)]
    return [x for x in (*own, *inner) if x["name"] != "Resample"]


def original_of(name: str, supervision: Any, audio: Any) -> str:
    """The id of the original, or "" if nothing says that this is a copy.

    name: that of the supervision on one channel.
    """
    if declared := (supervision.custom or {}).get(UTT2UNIQ):
        return clean_id(declared)
    tracks = [x.cut for x in getattr(audio, "tracks", ()) if x.type != "PaddingCut"]
    if tracks and not audio.supervisions:
        name = tracks[0].id  # a mix gets a random one
    original = _AFFIX.sub("", name)
    transforms = _transforms(audio)
    for transform in transforms:
        if affix := _AFFIX_OF.get(transform["name"]):
            for value in transform["kwargs"].values():
                original = re.sub(f"_{affix}{re.escape(str(value))}(?=$|[_-])", "", original)
    return clean_id(original) if original != name or transforms or tracks else ""
