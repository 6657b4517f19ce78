"""Recordings to text, subtitles or annotations, with the time of each word."""

import logging
import os
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from kaldi_ext.errors import KaldiExtError, needing_vosk
from kaldi_ext.options.base import option_names
from kaldi_ext.options.chain import LmWeightOptions
from kaldi_ext.options.transcribe import TranscribeOptions
from kaldi_ext.steps.stage import stage

with needing_vosk("transcribe"):
    from kaldi_ext.corpora.speech import SpeechSource
    from kaldi_ext.corpora.tally import LeftOut, Tally
    from kaldi_ext.corpora.writers.forms import OUTPUT_FORMS
    from kaldi_ext.directories.kinds import check_outside, is_hub_model
    from kaldi_ext.recognition.opening import find_recogniser
    from kaldi_ext.recognition.recogniser import RecogniserSpec
    from kaldi_ext.recognition.specs import ChainSpec
    from kaldi_ext.runner.resources import usable_cores
    from kaldi_ext.runner.workspace import Workspace, shared_folder
    from kaldi_ext.steps.phrases import with_phrases
    from kaldi_ext.steps.transcribe.filling import plan_fillings
    from kaldi_ext.steps.transcribe.jobs import transcribe_in_jobs
    from kaldi_ext.steps.transcribe.ledger import Ledger, Status
    from kaldi_ext.steps.transcribe.output import note_doubts, publish, transcript_from
    from kaldi_ext.steps.transcribe.speakers import (
        AdaptationShare,
        SpeakerSpeech,
        adapt_in_jobs,
        speech_by_speaker,
    )
    from kaldi_ext.steps.transcribe.tasks import TranscriptTask, plan_tasks
    from kaldi_ext.steps.transcribe.transcriber import RecognisedPart, Transcriber

log = logging.getLogger("kaldi_ext")
_KEPT = "transcripts exist already and are left as they are (remove one to make it anew)"
_REMEDY = "and are left as they are (move one away to make it anew)"
_REASONS_TO_KEEP = {
    Status.CURRENT: _KEPT,
    Status.CORRECTED_AND_STALE: (
        f"transcripts were corrected, but their recording or text has been replaced, {_REMEDY}"
    ),
    Status.OTHER_MODEL: f"transcripts were made with another model or other options, {_REMEDY}",
    Status.OLDER_THAN_RECORDING: (
        f"transcripts are older than their recording, which may have been replaced, {_REMEDY}"
    ),
}


@stage
def transcribe(
    model_dir: str | Path,
    audio: str | Path,
    out_dir: str | Path,
    options: TranscribeOptions | None = None,
) -> dict[str, Path]:
    """Write a transcript of each recording into `out_dir`, but never over a file that is there.

    If a recording was replaced, its uncorrected transcript becomes a backup and is made anew.
    Returns the transcript of each recording that has one, by the recording's name. With `fill`,
    returns the copy of each ELAN file or TextGrid, by that file's name.
    """
    options = options or TranscribeOptions()
    form = OUTPUT_FORMS[options.format]
    _check_options(options)
    if not is_hub_model(model_dir):
        check_outside(Path(model_dir), Path(out_dir))
    if options.fill:
        return _fill(model_dir, Path(audio), Path(out_dir), options)
    speech = SpeechSource(
        Path(audio),
        options,
        reads_text=options.align,
        needs_text=False,
        joins_splits=True,
    )
    if options.align and not speech.has_text:
        raise KaldiExtError(f"{audio} has no text to align: put a .txt beside each recording")

    with shared_folder(Path(out_dir), options.cmd) as space:
        spec = _find_model(model_dir, options, space.scratch)
        tally = Tally()
        tasks = _list_tasks(speech, Path(out_dir), form.suffix, tally)
        ledger = Ledger(Path(out_dir), spec.digest())
        open_tasks = _open_tasks(tasks, speech.files(), ledger, tally, audio)

        space.resume(replace(options, nj=None), spec.sources)  # pieces know their audio
        tally = Tally()
        speakers = speech_by_speaker(tasks, open_tasks) if spec.adapts else {}
        with closing(_recognise(spec, open_tasks, speakers, options, space)) as results:
            for task, result in zip(open_tasks, results, strict=True):
                tally.left_out += result.left_out
                if not result.pieces:
                    continue
                transcript = transcript_from(task, result)
                note_doubts(transcript, options.align, tally)
                contents = form.contents(transcript, task.target.parent)
                if publish(contents, task, space.scratch, ledger):
                    tally.done += 1
                else:
                    tally.note(_KEPT, task.target)

        transcripts = {task.name: task.target for task in tasks if os.path.lexists(task.target)}
        tally.conclude_corpus(audio, len(transcripts))
    log.info("wrote %d of %d transcripts in %s", tally.done, len(tasks), out_dir)
    return transcripts


def _fill(
    model_dir: str | Path, audio: Path, out_dir: Path, options: TranscribeOptions
) -> dict[str, Path]:
    """Copy each ELAN file or TextGrid into `out_dir`, with drafts in its empty annotations."""
    tally = Tally()
    fillings = plan_fillings(audio, out_dir, options, tally)
    tasks = [filling.task for filling in fillings.values()]
    with shared_folder(out_dir, options.cmd) as space:
        spec = _find_model(model_dir, options, space.scratch)
        ledger = Ledger(out_dir, spec.digest())
        open_tasks = _open_tasks(tasks, [], ledger, tally, audio)

        space.resume(replace(options, nj=None), spec.sources)
        tally = Tally()
        with_blanks = {name for name, filling in fillings.items() if filling.original.blanks}
        to_hear = [task for task in open_tasks if task.name in with_blanks]
        speakers = speech_by_speaker(tasks, to_hear) if spec.adapts else {}
        with closing(_recognise(spec, to_hear, speakers, options, space)) as results:
            for task in open_tasks:
                result = next(results) if task.name in with_blanks else RecognisedPart([], [])
                tally.left_out += result.left_out
                if result.left_out and not result.pieces:
                    continue
                drafts = fillings[task.name].drafts(result.pieces, tally)
                contents = fillings[task.name].original.filled(drafts)
                if publish(contents, task, space.scratch, ledger):
                    tally.done += len(drafts)
                else:
                    tally.note(_KEPT, task.target)

        copies = {task.name: task.target for task in tasks if os.path.lexists(task.target)}
        tally.conclude_corpus(audio, len(copies))
    log.info("wrote %d drafts, and %s has copies of %d files", tally.done, out_dir, len(copies))
    return copies


def _check_options(options: TranscribeOptions) -> None:
    if options.fill and options.align:
        raise KaldiExtError("--align true recognises nothing, so leave out --fill")
    if options.fill and options.is_set("format"):
        log.warning("--format has no effect with --fill true: a copy has its original's format")
    if options.align and options.phrases:
        raise KaldiExtError("--align true recognises nothing, so leave out --phrases")
    for name in () if options.align else filter(options.is_set, ("lang", "refine")):
        log.warning("--%s has no effect without --align true", name)
    for name in filter(options.is_set, option_names(LmWeightOptions)) if options.align else ():
        log.warning("--%s has no effect with --align true", name.replace("_", "-"))


def _find_model(model: str | Path, options: TranscribeOptions, scratch: Path) -> RecogniserSpec:
    """The recogniser that the options ask for. Fails now if the model cannot do that."""
    if options.align:
        from kaldi_ext.steps.transcribe.aligner_specs import find_aligner  # Vosk starts without it

        return find_aligner(model, scratch, options)
    spec = find_recogniser(model, scratch, options.language, options, weights=options)
    if isinstance(spec, ChainSpec) and not spec.has_exact_times() and options.format != "txt":
        graph = spec.directory.archive or spec.directory.graph_dir
        log.warning("%s has no word_boundary.int, so the words' times are rough", graph)
    if options.language and not (options.phrases or spec.language):
        log.warning("--language has no effect: %s writes one language, and reads no text", model)
    if spec.must_guess_language:
        log.info("%s guesses the language of each recording: --language names it", model)
    return with_phrases(spec, Path(options.phrases), options, scratch) if options.phrases else spec


def _list_tasks(
    speech: SpeechSource, out_dir: Path, suffix: str, tally: Tally
) -> list[TranscriptTask]:
    entries = []
    for entry in speech.entries():
        if isinstance(entry, LeftOut):
            tally.left_out.append(entry)
        elif speech.reads_text and entry.text is None:
            tally.left_out.append(LeftOut(entry.name, "no transcript"))
        else:
            entries.append(entry._replace(text=entry.verbatim or entry.text))
    return plan_tasks(entries, out_dir, suffix)


def _open_tasks(
    tasks: Sequence[TranscriptTask],
    input_files: Iterable[Path],
    ledger: Ledger,
    tally: Tally,
    audio: str | Path,
) -> list[TranscriptTask]:
    """The tasks still to do. The longest come first, so that all cores end together.

    It warns of all that the tally of `audio` holds, and fails if no task is open or done.
    """
    inputs = set(map(os.path.abspath, input_files))
    open_tasks = []
    for task in tasks:
        status = ledger.status(task, is_input=os.path.abspath(task.target) in inputs)
        if status in _REASONS_TO_KEEP:
            tally.note(_REASONS_TO_KEEP[status], task.target)
        elif isinstance(measured := task.measured(), LeftOut):
            tally.left_out.append(measured)
        elif overlong := measured.check_text_length():
            tally.left_out.append(overlong)
        else:
            open_tasks.append(ledger.plan(measured).by_channel().by_label())
    num_kept = sum(len(tally.notes.get(reason, [])) for reason in _REASONS_TO_KEEP.values())
    tally.conclude_corpus(audio, len(open_tasks) + num_kept)
    return sorted(open_tasks, key=lambda task: -task.wanted_seconds)


def _recognise(
    spec: RecogniserSpec,
    tasks: Sequence[TranscriptTask],
    speakers: SpeakerSpeech,
    options: TranscribeOptions,
    space: Workspace,
) -> Generator[RecognisedPart, None, None]:
    """The result of each task. Without a launcher, threads share one copy of the model."""
    if not tasks:
        return
    minutes = sum(task.wanted_seconds for task in tasks) / 60
    log.info("%.1f minutes in %d recordings", minutes, len(tasks))
    workers = options.nj or usable_cores()
    title = "aligning" if options.align else "transcribing"
    gains_by_batches = options.refine if options.align else spec.composes_graph
    batch_seconds = options.batch_seconds if gains_by_batches else 0.0
    transcriber = Transcriber(title, space.kept, space.scratch, batch_seconds)
    if options.cmd:
        if speakers:
            adaptations = adapt_in_jobs(spec, speakers, workers, space)
            transcriber = replace(transcriber, adaptations=adaptations)
        yield from transcribe_in_jobs(spec, transcriber, tasks, workers, space)
        return
    with spec.open(workers) as recogniser:
        if speakers:
            adaptations = AdaptationShare(speakers, space.scratch).run(recogniser, workers)
            transcriber = replace(transcriber, adaptations=adaptations)
        yield from transcriber.run(recogniser, transcriber.groups(tasks), workers)
