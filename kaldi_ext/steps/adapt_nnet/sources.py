"""The speech that `adapt-nnet` is given: to learn from, to be judged on, and not to forget."""

import logging
from collections.abc import Sequence
from pathlib import Path

from kaldi_ext.corpora.loading import without_overlong_texts
from kaldi_ext.corpora.speech import Item
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.features.front_end import FrontEnd
from kaldi_ext.options.adapt_nnet import AdaptNnetOptions
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.adapt_nnet.old_speech import OldSpeech, read_old_speech
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.sources import Sources, find_sources
from kaldi_ext.training.chain.supervision import CheckedSpeech, SupervisionBuilder
from kaldi_ext.training.labelling.labeller import Labeller, open_labeller
from kaldi_ext.training.labelling.self_labels import with_recognised_text

log = logging.getLogger("kaldi_ext")
_WITHOUT_TEXT = "--teacher labels speech that has no text, and --self-adapt true needs no text"


def find_adaptation_sources(data: Path, options: AdaptNnetOptions) -> Sources:
    sources = find_sources(
        data,
        options,
        options.keep_data,
        reads_text=not options.self_adapt,
        needs_text=not options.teacher,
        remedy=_WITHOUT_TEXT,
    )
    for source in sources.new.sources:
        if options.self_adapt and source.has_text:
            log.warning("the transcripts in %s are not read with --self-adapt true", source.path)
    return sources


def labeller_for(
    sources: Sources, normaliser: Normaliser, scratch: Path, options: AdaptNnetOptions
) -> Labeller | None:
    """The labeller for --teacher, if any recording lacks its text."""
    language = options.language or normaliser.language  # as it was typed, it may name a script
    return open_labeller(options.teacher, sources.new, language, scratch, options.nj)


def read_recordings(sources: Sources, space: Workspace) -> list[Item]:
    return space.step(
        f"reading {sources.new.name}",
        lambda: without_overlong_texts(sources.new.read(space.kept / "audio")),
    )


def read_speech(
    sources: Sources, labeller: Labeller | None, builder: SupervisionBuilder, space: Workspace
) -> list[Item]:
    """The new speech, with labels where no text is read: the teacher's, or the model's own."""
    items = read_recordings(sources, space)
    if not sources.new.reads_text:
        return space.step(
            "recognising the speech",
            lambda: with_recognised_text(builder.model, items, space.scratch),
        )
    if labeller is None:
        return items
    space.step(
        "trying the teacher", lambda: labeller.check_language(items, builder.normaliser, space)
    )
    return space.step("labelling what has no text", lambda: labeller.label(items, space))


def read_keep_data(
    sources: Sources, front_end: FrontEnd | None, space: Workspace, options: AdaptNnetOptions
) -> OldSpeech:
    """The speech of --keep-data, of which a part is held out if there will be a verdict."""
    if (source := sources.old) is None:
        return OldSpeech([], [], [])
    needs_tests = options.verdict and bool(sources.dev or not options.self_adapt)
    return space.step(
        f"reading {source.path}",
        lambda: read_old_speech(source, front_end, needs_tests, space.kept / "old"),
    )


def left_out_lines(left_out: list[LeftOut], words_were_added: bool = False) -> list[str]:
    """The warnings on what was left out, with the remedies for OOV words."""
    tally = Tally(left_out=left_out)
    lines = tally.lines()
    oov_words = "" if words_were_added else "".join(tally.oov_words())
    if oov_words:
        lines.append("--add-words true teaches the model those words, and keeps their speech")
    if any(map(str.isdecimal, oov_words)):
        lines.append("numbers are left in digits: give --language, or write them as they were said")
    return lines


def check_text(
    builder: SupervisionBuilder, items: Sequence[Item], source: str, space: Workspace
) -> CheckedSpeech:
    """The examples of the transcripts and labels that fit their speech. Two are the least."""
    checked = builder.build(items, space.kept / "examples")
    if len(checked.examples) < 2:
        space.abandon()
        fault = f"{source}: two usable utterances are needed, and it has {len(checked.examples)}"
        raise KaldiExtError("; ".join([fault, *left_out_lines(checked.left_out)]))
    return checked
