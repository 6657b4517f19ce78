"""Convert between lhotse manifests and Kaldi data directories."""

import logging
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options import PrepareOptions, RunOptions
from kaldi_ext.runner.workspace import Layout, open_workspace

log = logging.getLogger("kaldi_ext")
DATA_LAYOUT = Layout(
    "utt2spk",
    ("feats.scp", "cmvn.scp", "split[0-9]*", "utt2*", "spk2*", "reco2*", "frame_shift"),
)
MANIFEST_LAYOUT = Layout("supervisions.jsonl.gz", ())
REST = "train"


def split_speakers(speakers: set[str], plan: str) -> dict[str, set[str]]:
    """Follow a plan such as `dev=0.1,test=anna:bob`. Speakers left over are for training."""
    parts: dict[str, set[str]] = {}
    shares = {}
    for item in plan.split(","):
        name, _, wish = item.strip().partition("=")
        if not re.fullmatch(r"\w+", name) or not wish or name in (REST, *parts):
            raise KaldiExtError(f"--split is {plan!r}, and must look like dev=0.1,test=anna:bob")
        parts[name] = set()
        if re.fullmatch(r"0?\.\d+", wish):
            shares[name] = max(1, round(float(wish) * len(speakers)))
        elif unknown := set(wish.split(":")) - speakers.difference(*parts.values()):
            raise KaldiExtError(f"--split: the speaker {min(unknown)} is unknown or named twice")
        else:
            parts[name] = set(wish.split(":"))
    rest = sorted(speakers.difference(*parts.values()), key=lambda s: (zlib.crc32(s.encode()), s))
    for name, count in shares.items():
        parts[name] = set(rest[:count])
        rest = rest[count:]
    if not rest:
        raise KaldiExtError(f"--split leaves none of the {len(speakers)} speakers for {REST}")
    return parts | {REST: set(rest)}


def prepare(
    inputs: Sequence[str | Path], out_dir: str | Path, options: PrepareOptions | None = None
) -> None:
    """Manifests give a data directory, and a data directory gives manifests."""
    options = options or PrepareOptions()
    sources = [Path(name) for name in inputs]
    out = Path(out_dir)
    try:
        from kaldi_ext.corpora import lhotse_export, lhotse_import
    except ImportError as error:
        raise KaldiExtError(
            f"prepare needs lhotse ({error}): install it with pip install 'kaldi-ext[lhotse]'"
        ) from error
    if sources[0].is_dir():
        if len(sources) > 1 or options.split:
            raise KaldiExtError("give one data directory, without --split, or manifest files")
        with open_workspace(out, MANIFEST_LAYOUT, sources, RunOptions()) as space:
            count = lhotse_import.write_manifests(sources[0], space.out, out)
        log.info("wrote %s: %d utterances", out, count)
        return
    segments = lhotse_export.read_segments(sources)
    speakers = {segment.speaker for segment in segments}
    parts = split_speakers(speakers, options.split) if options.split else {"": speakers}
    for name, chosen in parts.items():
        part = [segment for segment in segments if segment.speaker in chosen]
        with open_workspace(out / name, DATA_LAYOUT, [], RunOptions()) as space:
            utt2spk = lhotse_export.write_data_dir(part, space.out, out / name)
        num_speakers = len(set(utt2spk.values()))
        log.info("wrote %s: %d utterances, %d speakers", out / name, len(utt2spk), num_speakers)
