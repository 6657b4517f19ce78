"""Adapt a Vosk, chain or CTC model to new voices."""

import logging
from dataclasses import asdict, dataclass
from pathlib import Path

from kaldi_ext.errors import KaldiExtError, needing_nnet
from kaldi_ext.recognition.specs import ChainSpec
from kaldi_ext.steps.stage import stage

with needing_nnet("adapt-nnet"):
    from kaldi_ext.evaluation.systems import evaluated_system
    from kaldi_ext.report import adaptation as report
    from kaldi_ext.steps.adapt_lm.spelled_words import with_spelled_words
    from kaldi_ext.steps.adapt_nnet.adaptation import (
        AdaptedNetwork,
        adapt_network,
        candidate_depths,
    )
    from kaldi_ext.steps.adapt_nnet.added_words import WordAdder
    from kaldi_ext.steps.adapt_nnet.outcome import AdaptationOutcome
    from kaldi_ext.steps.adapt_nnet.sources import (
        check_text,
        find_adaptation_sources,
        labeller_for,
        left_out_lines,
        read_keep_data,
        read_speech,
    )
    from kaldi_ext.steps.adapt_nnet.summary import AdaptationSummary, amounts_line
    from kaldi_ext.training.chain.output import deliver_model, open_model_workspace

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.copying import mark_as_changed
from kaldi_ext.directories.chain.own_files import PIECE_GRAPH_DIR
from kaldi_ext.directories.chain.privacy import NOTES_DIR, remove_paths, report_dir
from kaldi_ext.directories.kaldi.active_grammar_dir import ActiveGrammarDir
from kaldi_ext.directories.kaldi.chain_dir import KaldiChainDir
from kaldi_ext.directories.kaldi.encoder_dir import EncoderDir
from kaldi_ext.directories.kinds import is_hub_model
from kaldi_ext.directories.opening import open_recogniser_dir
from kaldi_ext.evaluation.speech import read_dev
from kaldi_ext.options.adapt_nnet import AdaptNnetOptions
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.adapt_nnet.history import advice_on_adapting_again
from kaldi_ext.steps.adapt_nnet.verdict import judge_adaptation
from kaldi_ext.training.chain.held_out import DataSplit, hold_out, without_copies
from kaldi_ext.training.chain.sources import Sources
from kaldi_ext.training.chain.supervision import SupervisionBuilder
from kaldi_ext.training.labelling.labeller import save_labels

log = logging.getLogger("kaldi_ext")


@dataclass(frozen=True)
class NnetAdaptation:
    """The result of `adapt_nnet`. Its rates, in percent, and its p-value need a verdict.

    A verdict on a teacher's labels has a p-value, but no error rates.
    """

    is_adapted: bool
    layers: str
    wer_before: float | None
    wer_after: float | None
    p_value: float | None


@stage
def adapt_nnet(
    model_dir: str | Path,
    data: str | Path,
    new_model_dir: str | Path,
    options: AdaptNnetOptions | None = None,
) -> NnetAdaptation:
    """Write an adapted copy of a Vosk folder or zip, or of a Kaldi chain directory.

    A CTC model of the wav2vec2 family, by its folder or its name on the hub, gives an encoder
    model. So does a folder that adapt-lm or this stage has made of one.
    """
    options = options or AdaptNnetOptions()
    source = Path(model_dir)
    target = Path(new_model_dir)
    _check_options(options)
    sources = find_adaptation_sources(Path(data), options)
    cmd = options.cmd if options.teacher else ""

    with open_model_workspace(source, target, options.export, cmd) as space:
        result = _adapt(source, sources, space, options)
    _conclude(target, result, options)
    return result


def _adapt(
    source: Path, sources: Sources, space: Workspace, options: AdaptNnetOptions
) -> NnetAdaptation:
    """Fill `space.out`. The model is let go on return, so that Windows can remove its files."""
    original = None if is_hub_model(source) else _open_model(source, space.scratch, options)
    advice = advice_on_adapting_again(original.root, sources.paths) if original else ""
    if advice:
        log.warning("%s", advice)
    if original is None or isinstance(original, EncoderDir):
        from kaldi_ext.steps.adapt_ctc.adaptation import adapt_ctc_model  # slow to load

        outcome = adapt_ctc_model(source, original, sources, space, options)
    else:
        outcome = _adapt_chain_model(original, sources, space, options)
    remove_paths(space.out, from_options=not isinstance(original, KaldiChainDir))
    adapted, speech, left_out, verdict, items = outcome
    result = _result(adapted, verdict)
    summary = AdaptationSummary(asdict(result), adapted, speech, left_out, verdict, options)
    summary.write(space, source, sources.paths, notes=save_labels(items, space), advice=advice)
    return result


def _adapt_chain_model(
    original: ChainDir, sources: Sources, space: Workspace, options: AdaptNnetOptions
) -> AdaptationOutcome:
    """Write the model that is kept into `space.out`."""
    adder = WordAdder(original, options.language, space.scratch) if options.add_words else None
    builder = SupervisionBuilder.load(original, options.language)
    normaliser = builder.normaliser
    labeller = labeller_for(sources, normaliser, space.scratch, options)
    space.resume(options, [*original.sources, *sources.files()])

    # Read the speech, label what has no text, check the text, and hold a part out.
    dev = read_dev(sources.dev, normaliser, space.scratch / "dev")
    old = read_keep_data(sources, builder.model.front_end, space, options)
    items = read_speech(sources, labeller, builder, space)
    if adder:
        builder = SupervisionBuilder.load(adder.draft_for(items), options.language)
    else:
        texts = (item.text for item in items if isinstance(item, Recording))
        spelling = with_spelled_words(original, texts, options.language, space.scratch)
        if spelling is not original:
            builder = SupervisionBuilder.load(spelling, options.language)
    checked = space.step(
        "checking the text", lambda: check_text(builder, items, sources.new.name, space)
    )
    speech = _hold_out_if_needed(without_copies(checked.items(), dev), options)
    old = old.apart_from(speech)
    left_out = [*speech.left_out, *speech.dev_left_out, *old.left_out]
    for line in left_out_lines(left_out, options.add_words):
        log.warning("%s", line)
    log.info("%s", amounts_line(speech))

    # Train, and judge the result against the original.
    training, held_out = map(checked.examples_of, (speech.training, speech.held_out))
    adapted = adapt_network(builder, training, held_out, options, space.kept, old.regulariser)
    if adder:
        builder = SupervisionBuilder.load(adder.trained_on(speech.training), options.language)
    elif builder.model.directory.graph != original.graph:
        builder = SupervisionBuilder.load(original, options.language)

    verdict = None
    if options.verdict and (speech.dev or (speech.held_out and not options.self_adapt)):
        before = evaluated_system("original", ChainSpec(original), options.language)
        verdict = judge_adaptation(
            before, builder, adapted, speech, training, old.held_out, space.scratch
        )

    if verdict is None or verdict.decision.is_kept:
        builder.model.directory.copy_to(space.out)
        builder.model.write_parameters(adapted.parameters, space.out)
        has_piece_graph = (space.out / PIECE_GRAPH_DIR).exists()
        mark_as_changed(space.out, report.readme_note(verdict, has_piece_graph))
        if adder:
            adder.write_choices(space.out / NOTES_DIR, space.report)
    else:
        original.copy_to(space.out)
    return AdaptationOutcome(adapted, speech, left_out, verdict, items)


def _expects_verdict(options: AdaptNnetOptions) -> bool:
    return options.verdict and bool(options.dev_data or not options.self_adapt)


def _check_options(options: AdaptNnetOptions) -> None:
    if options.add_words and options.self_adapt:
        raise KaldiExtError("--add-words true needs transcripts: leave out --self-adapt true")
    if options.teacher and options.self_adapt:
        raise KaldiExtError("--teacher takes the place of --self-adapt true: give one of them")
    if options.cmd and not options.teacher:
        log.warning("--cmd has no effect without --teacher")
    if options.keep_data and not options.prevent_forgetting:
        raise KaldiExtError("--keep-data prevents forgetting: leave out --prevent-forgetting false")
    if options.fail_if_rejected and not _expects_verdict(options):
        remedy = "give --dev-data" if options.verdict else "leave out --verdict false"
        raise KaldiExtError(f"--fail-if-rejected needs a verdict: {remedy}")


def _open_model(source: Path, scratch: Path, options: AdaptNnetOptions) -> ChainDir | EncoderDir:
    directory = open_recogniser_dir(source, scratch, options)
    directory.warn_of_stray_files()
    if isinstance(directory, EncoderDir):
        if not directory.is_ctc:
            raise KaldiExtError(
                f"{source} is an encoder model from train-nnet: run train-nnet again on its donor,"
                " with the new speech as --more-data"
            )
        return directory
    assert isinstance(directory, ChainDir)
    if options.words or options.text:
        raise KaldiExtError(
            f"--words and --text are for CTC models: give them to adapt-lm with {source}, and adapt"
            " the folder that it writes"
        )
    if options.tuned_blocks is not None:
        raise KaldiExtError(f"--tuned-blocks is for CTC models: {source} takes --layers")
    if isinstance(directory, ActiveGrammarDir) and (options.self_adapt or options.verdict):
        directory.needed_graph()
    if not directory.graph and options.self_adapt:
        raise KaldiExtError(f"{source}: --self-adapt needs one decoding graph. Give --graph-dir")
    if not directory.graph and options.verdict:
        raise KaldiExtError(
            f"{source}: the verdict needs one decoding graph. Give --graph-dir, or --verdict false"
        )
    return directory


def _hold_out_if_needed(speech: DataSplit, options: AdaptNnetOptions) -> DataSplit:
    """Hold speech out for a verdict without --dev-data, or to choose the layers."""
    needs_tests = options.verdict and not options.self_adapt and not speech.dev
    has_choice = len(candidate_depths(speech.training, options)) > 1
    return hold_out(speech) if needs_tests or has_choice else speech


def _result(adapted: AdaptedNetwork, verdict: report.AdaptationVerdict | None) -> NnetAdaptation:
    if verdict is None:
        return NnetAdaptation(True, adapted.depth, None, None, None)
    before, after = (model.verdict for model in verdict.evaluation.models)
    is_kept = verdict.decision.is_kept
    if verdict.teacher:
        return NnetAdaptation(is_kept, adapted.depth, None, None, after.p_value)
    rates = before.total.rate, after.total.rate
    return NnetAdaptation(is_kept, adapted.depth, *rates, after.p_value)


def _conclude(target: Path, result: NnetAdaptation, options: AdaptNnetOptions) -> None:
    """Export the model or not, and end with a line that says which model `target` holds."""
    if not result.is_adapted:
        page = f"the report is {report_dir(target) / 'report.html'}"
        unexported = f", and {options.export} is not written" if options.export else ""
        line = (
            f"the adaptation was rejected: {target} is a copy of the original{unexported}; {page}"
        )
        if options.fail_if_rejected:
            raise KaldiExtError(line)
        log.warning("%s", line)
        return
    if options.fail_if_rejected and result.p_value is None:
        raise KaldiExtError(f"{target} has no verdict: all that could be scored was trained on")
    deliver_model(target, options.export)
