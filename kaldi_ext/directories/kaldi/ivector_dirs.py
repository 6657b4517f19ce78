"""Finding the online i-vectors of a data directory, as extract_ivectors_online.sh leaves them."""

import re
from dataclasses import replace
from pathlib import Path

from kaldi_ext.directories.files import logged_command
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.text import read_map, read_script
from kaldi_ext.options.kaldi import IvectorOptions

TABLE = "ivector_online.scp"
_EXTRACTOR_ID = "final.ie.id"


def as_decoded(decode_dir: Path, given: IvectorOptions) -> IvectorOptions:
    """The `given` options, completed by those of the run that made `decode_dir`."""
    command = logged_command(decode_dir / "log/decode.1.log")
    options = IvectorOptions(
        online_ivector_dir=given.online_ivector_dir, frames_per_chunk=given.frames_per_chunk
    )
    table = re.search(rf"--online-ivectors=scp:(\S+)/{TABLE}", command)
    if table and not given.online_ivector_dir and Path(table[1], TABLE).exists():
        options = replace(options, online_ivector_dir=table[1])
    chunk = re.search(r"--frames-per-chunk=([1-9]\d*)", command)
    if chunk and given.frames_per_chunk is None:
        options = replace(options, frames_per_chunk=int(chunk[1]))
    return options


def _has_other_extractor(network_dir: Path, ivector_dir: Path) -> bool:
    stamps = network_dir / _EXTRACTOR_ID, ivector_dir / _EXTRACTOR_ID
    ids = {stamp.read_bytes().strip() for stamp in stamps if stamp.exists()}
    return len(ids) > 1


def find_ivector_dir(network_dir: Path, data: Path, given: str, flag: str) -> Path:
    """The i-vector directory that is `given`, or else the recipe's only one for `data`."""
    if given:
        require(Path(given, TABLE), Path(given, "ivector_period"))
        if _has_other_extractor(network_dir, Path(given)):
            raise KaldiExtError(
                f"{given} and {network_dir} differ in {_EXTRACTOR_ID}: the i-vectors come from"
                " another extractor than the network's"
            )
        return Path(given)
    keys = read_map(data / "utt2spk").keys()
    homes = [Path("exp"), *network_dir.absolute().parents]
    tables = {path.resolve() for home in homes for path in home.glob(f"nnet3*/ivectors*/{TABLE}")}
    found = sorted(
        table.parent
        for table in tables
        if not _has_other_extractor(network_dir, table.parent) and keys <= read_script(table).keys()
    )
    found = [path for path in found if path.name == f"ivectors_{data.resolve().name}"] or found
    if len(found) != 1:
        raise KaldiExtError(
            f"{network_dir} needs the online i-vectors of {data}: name their directory with {flag};"
            f" found {' and '.join(map(str, found)) or 'none'}"
        )
    return found[0]
