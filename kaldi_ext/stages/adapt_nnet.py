"""Adapt a Vosk or chain model to new voices."""

import logging
from dataclasses import asdict, dataclass
from pathlib import Path

from kaldi_ext.errors import KaldiExtError, needing_nnet

with needing_nnet("adapt-nnet"):
    from kaldi_ext.corpora.speech import SpeechSource
    from kaldi_ext.corpora.tally import LeftOut
    from kaldi_ext.directories.chain_copy import copy_model, write_parameters
    from kaldi_ext.directories.chain_dir import unpack
    from kaldi_ext.families.chain_model import load_chain_model
    from kaldi_ext.nnet3.network import single_threaded
    from kaldi_ext.steps.nnet.recognition import decode_and_judge

from kaldi_ext.options.adapt_nnet import AdaptNnetOptions
from kaldi_ext.report.adaptation import verdict_lines, write_adaptation_report
from kaldi_ext.runner.staging import fingerprint, staged_directory
from kaldi_ext.steps.nnet.adaptation import adapt_network, candidate_depths, hold_out, total_seconds
from kaldi_ext.steps.nnet.alignment import Aligner
from kaldi_ext.steps.nnet.examples import Utterance
from kaldi_ext.steps.nnet.speech import (
    count_shared,
    dev_speech,
    left_out_lines,
    unknown_words,
    usable_speech,
)

log = logging.getLogger("kaldi_ext")
REPORT_DIR = "adaptation"
_SAME_SPEECH = "The same speech chose among the layers, which flatters the gain a little."
_NO_VERDICT = "There is no verdict without transcripts: --dev-data takes some to check the model."
_DEV_OVERLAP = "Some of --dev-data was also trained on, so the gain is flattered."


@dataclass(frozen=True)
class NnetAdaptation:
    """Rates are in percent. They and the p-value are None without a verdict."""

    is_adapted: bool
    layers: str
    wer_before: float | None
    wer_after: float | None
    p_value: float | None


def adapt_nnet(
    model_dir: str | Path,
    data: str | Path,
    new_model_dir: str | Path,
    options: AdaptNnetOptions | None = None,
) -> NnetAdaptation:
    """Write an adapted copy of a Vosk folder or zip, or of a Kaldi chain directory."""
    options = options or AdaptNnetOptions()
    source = Path(model_dir)
    target = Path(new_model_dir)
    if target.resolve().is_relative_to(source.resolve()):
        raise KaldiExtError(f"{target} is in the model {source}: choose another output directory")
    if options.dev_data and not options.verdict:
        log.warning("--dev-data has no effect with --verdict false")
    speech = SpeechSource(Path(data), reads_text=not options.self_adapt)
    if options.self_adapt and speech.has_text:
        log.warning("the transcripts in %s are not read with --self-adapt true", data)
    gives_verdict = options.verdict and bool(options.dev_data or not options.self_adapt)
    dev_source = SpeechSource(Path(options.dev_data)) if options.dev_data else None

    with single_threaded(), staged_directory(target) as staging:
        root = unpack(source, staging.scratch / "model") if source.is_file() else source
        model = load_chain_model(root, options)
        if options.self_adapt and not model.directory.graph_dir:
            raise KaldiExtError(
                f"{source}: --self-adapt needs one decoding graph. Give --graph-dir"
            )
        if gives_verdict and not model.directory.graph_dir:
            raise KaldiExtError(
                f"{source}: the verdict needs one decoding graph. Give --graph-dir,"
                " or --verdict false"
            )
        model_files = [source] if source.is_file() else model.directory.sources
        staging.resume(fingerprint([str(target), asdict(options)], [*model_files, *speech.files()]))
        dev: list[Utterance] = []
        dev_left_out: list[LeftOut] = []
        if dev_source and options.verdict:
            dev, dev_left_out = dev_speech(model, dev_source, staging.scratch / "dev")

        aligner = Aligner(model)
        usable, left_out = usable_speech(model, aligner, speech, staging.cache)
        left_out += dev_left_out
        for line in left_out_lines(left_out):
            log.warning("%s", line)
        needs_tests = gives_verdict and not dev
        has_choice = len(candidate_depths(usable, options)) > 1
        training, held_out = hold_out(usable) if needs_tests or has_choice else (usable, [])
        summary = [
            f"Training speech: {len(training)} utterances, {total_seconds(training) / 60:.1f}"
            f" minutes. Held out: {len(held_out)}, {total_seconds(held_out) / 60:.1f} minutes."
        ]
        log.info("%s", summary[0])

        adapted = adapt_network(
            model, aligner.successors, training, held_out, options, staging.cache
        )
        copy_model(model, staging.out)
        write_parameters(model, adapted.parameters, staging.out)
        summary.append(f"Layers trained: {adapted.depth}, at strength {options.strength:g}.")

        tests = dev or [item.utterance for item in held_out]
        verdict = None
        if gives_verdict:
            minutes = sum(utterance.clip.seconds for utterance in tests) / 60
            log.info("decoding %.1f minutes with each model", minutes)
            verdict = decode_and_judge(model, staging.out, tests, staging.scratch)
            if verdict[1].total.errors >= verdict[0].total.errors:
                write_parameters(model, {}, staging.out)
            caveat = _SAME_SPEECH if not dev and adapted.was_chosen else ""
            if count_shared(dev, [item.utterance for item in training]):
                caveat = _DEV_OVERLAP
            summary += verdict_lines(verdict, caveat)
        elif options.verdict:
            summary.append(_NO_VERDICT)

        write_adaptation_report(
            staging.out / REPORT_DIR,
            f"{source.name} adapted to {speech.path.name}",
            [*summary, *left_out_lines(left_out)],
            verdict,
            {utterance.name: utterance.speaker for utterance in tests},
            adapted.objectives,
            left_out,
            unknown_words(left_out),
        )

    for line in summary[1:]:
        log.info("%s", line)
    log.info("wrote %s; the report is %s", target, target / REPORT_DIR / "report.html")
    if verdict is None:
        return NnetAdaptation(True, adapted.depth, None, None, None)
    before, after = (row.total.rate for row in verdict)
    return NnetAdaptation(after < before, adapted.depth, before, after, verdict[1].p_value)
