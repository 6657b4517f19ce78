"""Audio frames at the times at which a player plays them, whatever is late, lost or damaged.

A clock follows a track's packets, and tells how much silence belongs before each frame.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer

from kaldi_ext.corpora.audio import containers
from kaldi_ext.corpora.audio.containers import MATROSKA, MP4

DAMAGED = "had lost or damaged frames, which became silence"
CUT_SHORT = "had less audio than the file announces, and may be cut short"
JUMPED = "had a jump in the time stamps, which was ignored"

# In seconds:
_CODEC_DELAY = 0.15  # a track that starts no later than this starts with the file
_JITTER = 0.1  # of time stamps
_EXACT_JITTER = 0.05  # where they count samples
_ROUNDING = 0.002
_RESTART = 1.0  # stamps go back by more where recordings were joined
_LONGEST_BROADCAST_GAP = 60.0  # a longer one is a splice
_MOST_SILENCE = 4 * 3600.0  # so that false stamps cannot fill the disk
_TRACK_END_ERROR = 0.25
_FILE_END_ERROR = 0.5
# In bytes:
_BLOCK_OVERHEAD = 100  # between two packets of Matroska
_LONGEST_MP3_FRAME = 1441
_LONGEST_PADDING = 8192
_TRANSPORT_PACKETS = (188, 192, 204)

_BARE_STREAMS = ("mp3", "aac", "ac3", "eac3")
_BROADCASTS = ("mpegts", "mpeg")
_START_AT_ZERO = ("ogg", "flac", "asf", "flv", MATROSKA)
_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICS")

Opener = Callable[[], AbstractContextManager[InputContainer]]


class PlacedFrame(NamedTuple):
    """An audio frame, and the seconds of `silence` that come before it."""

    silence: float
    frame: av.AudioFrame


class _Clock:
    def __init__(
        self, container: InputContainer, track: av.AudioStream, path: Path, remarks: set[str]
    ) -> None:
        self._container = container
        self._track = track
        self._path = path
        self._remarks = remarks
        self._num_failures = 0  # since the last frame

    def _see(self, packet: av.Packet) -> None:
        """Note a packet of any stream."""

    def _place(self, packet: av.Packet, frames: list[av.AudioFrame]) -> Iterator[PlacedFrame]:
        raise NotImplementedError

    def _is_cut_short(self) -> bool:
        raise NotImplementedError

    def frames(self) -> Iterator[PlacedFrame]:
        failure = None
        has_frames = False
        for packet in _packets(self._container):
            if isinstance(packet, av.FFmpegError):
                failure = packet
                self._num_failures += 1
                continue
            if packet.size:
                self._see(packet)
            if packet.stream is None or packet.stream.index != self._track.index:
                continue
            try:
                frames = packet.decode()
            except av.FFmpegError as error:
                failure = error
                self._num_failures += 1
                continue
            yield from self._place(packet, frames)
            if frames:
                has_frames = True
                self._num_failures = 0
        if failure and not has_frames:
            raise failure
        if has_frames and self._is_cut_short():
            self._remarks.add(CUT_SHORT)


def _packets(container: InputContainer) -> Iterator[av.Packet | av.FFmpegError]:
    """The packets of all streams. Reading goes on after an error, for as long as that yields."""
    has_advanced = True
    while has_advanced:
        has_advanced = False
        try:
            for packet in container.demux():
                has_advanced = True
                yield packet
            return
        except av.FFmpegError as error:
            yield error


class _StampClock(_Clock):
    """The clock of a container, whose packets have time stamps."""

    def __init__(
        self, container: InputContainer, track: av.AudioStream, path: Path, remarks: set[str]
    ) -> None:
        super().__init__(container, track, path, remarks)
        self._format = container.format.name
        self._jitter = _EXACT_JITTER if self._format in ("ogg", "flac") else _JITTER
        self._file_end = containers.stated_file_end(container, path)
        self._due: float | None = None  # the stamp that the next frame has if there is no gap
        self._last_stamp = 0.0
        self._silence = 0.0
        self._first_position = 0
        self._last_packet: av.Packet | None = None
        self._streams_end = 0.0
        self._has_skipped_bytes = False

    def _see(self, packet: av.Packet) -> None:
        last = self._last_packet
        if last is None:
            self._first_position = packet.pos or 0
        elif self._format == MATROSKA and packet.pos and last.pos:
            self._has_skipped_bytes |= packet.pos - last.pos - last.size > _BLOCK_OVERHEAD
        self._has_skipped_bytes |= packet.is_corrupt
        self._last_packet = packet
        if self._file_end and packet.pts is not None:
            end = (packet.pts + (packet.duration or 0)) * float(packet.time_base or 0)
            self._streams_end = max(self._streams_end, end)

    def _stamp(self, packet: av.Packet, frame: av.AudioFrame) -> float | None:
        return None if frame.pts is None else frame.time

    def _start(self) -> float:
        """The stamp at which a player starts: the first of any stream, unless that was lost."""
        start = (self._container.start_time or 0) / av.time_base
        headers = len(self._track.codec_context.extradata or b"")
        unread_bits = 8 * (self._first_position - headers)
        would_fit = unread_bits > start * self._container.bit_rate / 4 > 0
        if self._format in _START_AT_ZERO and start > _CODEC_DELAY and would_fit:
            self._remarks.add(DAMAGED)
            return 0.0
        return start

    def _gap_is_damage(self) -> bool:
        """Whether a gap is a loss. Some containers keep the pauses of a recording as gaps."""
        return self._has_skipped_bytes or self._format not in (MP4, MATROSKA, "mpegts")

    def _is_believable(self, stamp: float, gap: float) -> bool:
        if self._format in _BROADCASTS and gap > _LONGEST_BROADCAST_GAP:
            return False
        is_past_end = self._file_end and stamp > self._file_end + _FILE_END_ERROR
        return not is_past_end and self._silence + gap < _MOST_SILENCE

    def _silence_before(self, stamp: float) -> float:
        """The gap before a stamp, measured against all samples so that small gaps add up."""
        is_first = self._due is None
        gap = stamp - (self._start() if self._due is None else self._due)
        tolerance = _CODEC_DELAY if is_first else self._jitter
        if gap <= (_ROUNDING if self._num_failures else tolerance):
            if is_first or stamp < self._last_stamp - _RESTART:
                self._due = stamp
            return 0.0
        self._due = stamp
        if not self._is_believable(stamp, gap):
            self._remarks.add(JUMPED)
            return 0.0
        if not is_first and self._gap_is_damage():
            self._remarks.add(DAMAGED)
        self._silence += gap
        return gap

    def _place(self, packet: av.Packet, frames: list[av.AudioFrame]) -> Iterator[PlacedFrame]:
        for frame in frames:
            if self._num_failures:
                self._remarks.add(DAMAGED)
            silence = 0.0
            if (stamp := self._stamp(packet, frame)) is not None:
                silence = self._silence_before(stamp)
                self._last_stamp = stamp
            self._due = (self._due or 0.0) + frame.samples / frame.sample_rate
            yield PlacedFrame(silence, frame)

    def _is_cut_short(self) -> bool:
        track_end = containers.stated_track_end(self._container, self._track)
        if track_end and (self._due or 0.0) < track_end - _TRACK_END_ERROR:
            return True
        if self._file_end and self._streams_end < self._file_end - _FILE_END_ERROR:
            return True
        if self._format == "mpegts":
            return all(self._path.stat().st_size % size for size in _TRANSPORT_PACKETS)
        if self._format == "ogg":
            return containers.ends_within_ogg_page(self._path)
        if self._format == MATROSKA and not self._file_end and self._last_packet:
            return containers.ends_within_matroska_block(self._path, self._last_packet)
        may_be_a_tag = self._format == "flac" and track_end
        return self._num_failures > 0 and not may_be_a_tag and self._format != "wav"


class _AviClock(_StampClock):
    """The clock of an AVI file, whose index tells when each chunk is played."""

    _chunk: int | None = None

    @cached_property
    def _index(self) -> containers.AviIndex | None:
        return containers.read_avi_index(self._path, self._track)

    def _stamp(self, packet: av.Packet, frame: av.AudioFrame) -> float | None:
        """A frame's time stamp. Only the first frame of a chunk has one."""
        if self._index is None:
            return frame.time if self._due is None else None
        chunk = self._index.chunk_at(packet.pos or 0)
        if chunk is None or chunk == self._chunk:
            return None
        if self._index.sizes[0 if self._chunk is None else self._chunk + 1 : chunk].any():
            self._has_skipped_bytes = True
            if self._due is None:
                self._remarks.add(DAMAGED)
        self._chunk = chunk
        return float(self._index.times[chunk])

    def _gap_is_damage(self) -> bool:
        return self._has_skipped_bytes


class _ByteClock(_Clock):
    """The clock of a bare stream, such as MP3. Only the bytes between frames show a loss.

    reopen: gives the file for a survey of all of its damage. Without it, this is that survey.
    """

    def __init__(
        self,
        container: InputContainer,
        track: av.AudioStream,
        path: Path,
        remarks: set[str],
        reopen: Opener | None,
    ) -> None:
        super().__init__(container, track, path, remarks)
        self._reopen = reopen
        self._xing = containers.read_xing_header(path)
        self._end = containers.id3_tags_size(path)  # in the file, of the last frame
        self._num_frames = 0
        self._frame_bytes = 0
        self._largest_frame = 0
        self._lost_bytes = 0
        self._lost_frames = 0
        self._sizes: dict[bytes, int] = {}  # of MP3 frames, by their header
        self._is_last_frame_short = False

    def frames(self) -> Iterator[PlacedFrame]:
        with open(self._path, "rb") as self._file:
            yield from super().frames()

    @cached_property
    def _frames_per_lost_byte(self) -> float:
        """The frames in a lost byte: exact if the header counts frames, else by their mean size."""
        if self._reopen is None:
            return 0.0
        with self._reopen() as container:
            survey = _ByteClock(container, container.streams.audio[0], self._path, set(), None)
            for _ in survey.frames():
                pass
        xing = self._xing
        if xing and self._path.stat().st_size >= xing.num_bytes and survey._num_missing() > 0:
            lost_at_end = max(xing.offset + xing.num_bytes - survey._end, 0)
            return survey._num_missing() / (survey._lost_bytes + lost_at_end)
        return survey._num_frames / survey._frame_bytes

    def _num_missing(self) -> int:
        """The frames that the header counts, and that were neither decoded nor made up for."""
        return self._xing.num_frames - self._num_frames - self._lost_frames if self._xing else 0

    def _bytes_lost_before(self, position: int) -> int:
        size = position - self._end
        if not size or containers.read_bytes(self._path, self._end, 8).startswith(_TAGS):
            return 0
        if self._num_frames:
            return size
        is_header = self._xing and position - self._xing.offset <= _LONGEST_MP3_FRAME
        is_padding = not self._xing and size <= _LONGEST_PADDING
        return 0 if is_header or is_padding else size

    def _count_lost_frames(self, lost_bytes: int) -> int:
        self._lost_bytes += lost_bytes
        if self._reopen is None:
            return 0
        if lost_bytes <= self._num_failures * self._largest_frame:
            return self._num_failures
        return round(lost_bytes * self._frames_per_lost_byte)

    def _place(self, packet: av.Packet, frames: list[av.AudioFrame]) -> Iterator[PlacedFrame]:
        silence = 0.0
        if content := bytes(packet).lstrip(b"\0"):  # the decoder passes over zeros
            # The packet's own position does not count the bytes that FFmpeg has passed over.
            position = containers.find_bytes(self._file, content, self._end)
            if lost_bytes := self._bytes_lost_before(position):
                lost_frames = self._count_lost_frames(lost_bytes)
                self._lost_frames += lost_frames
                silence = float(lost_frames * (packet.duration or 0) * (packet.time_base or 0))
            self._end = position + len(content)
            self._num_frames += 1
            self._frame_bytes += len(content)
            self._largest_frame = max(self._largest_frame, len(content))
            if self._container.format.name == "mp3":
                usual_size = self._sizes.setdefault(content[:3], len(content))
                self._is_last_frame_short = len(content) < usual_size
        if silence:
            self._remarks.add(DAMAGED)
        for frame in frames:
            yield PlacedFrame(silence, frame)
            silence = 0.0

    def _is_cut_short(self) -> bool:
        if self._xing and self._num_missing() >= 0:
            return self._num_missing() > 2  # encoders differ on what they count
        rest = containers.read_bytes(self._path, self._end)
        if rest.startswith(_TAGS):
            return False
        begins_a_frame = self._num_failures > 0 and rest.startswith((b"\xff", b"\x0b\x77"))
        return self._is_last_frame_short or begins_a_frame or len(rest) > _LONGEST_PADDING


def placed_frames(
    container: InputContainer, track: av.AudioStream, path: Path, remarks: set[str], reopen: Opener
) -> Iterator[PlacedFrame]:
    """The frames of a track of the file `path`. What is wrong with it is added to `remarks`."""
    if container.format.name in _BARE_STREAMS:
        return _ByteClock(container, track, path, remarks, reopen).frames()
    clock = _AviClock if container.format.name == "avi" else _StampClock
    return clock(container, track, path, remarks).frames()
