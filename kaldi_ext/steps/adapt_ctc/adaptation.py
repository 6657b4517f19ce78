"""The steps of adapt-nnet for a CTC model, from its speech to its new folder."""

import logging
from dataclasses import replace
from pathlib import Path

from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.speech import Item, Recording
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.directories.chain.copying import mark_as_changed
from kaldi_ext.directories.kaldi.encoder_dir import GRAPH_DIR, EncoderDir
from kaldi_ext.directories.kaldi.new_lang import LANG_DIR, write_lang
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.evaluation.speech import read_dev
from kaldi_ext.options.adapt_nnet import AdaptNnetOptions
from kaldi_ext.options.chain import ChainInputOptions
from kaldi_ext.recognition.opening import warn_of_idle
from kaldi_ext.report.adaptation import readme_note
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.adapt_ctc.graph import CtcGraph, CtcGraphWriter, CtcWords
from kaldi_ext.steps.adapt_ctc.model import CtcModel
from kaldi_ext.steps.adapt_ctc.opening import import_ctc_model, read_ctc_model
from kaldi_ext.steps.adapt_ctc.phones import CtcPhones, check_letters
from kaldi_ext.steps.adapt_ctc.text import read_ctc_text, text_normaliser
from kaldi_ext.steps.adapt_ctc.training import (
    candidate_blocks,
    check_tuned_blocks,
    train_candidates,
)
from kaldi_ext.steps.adapt_ctc.verdict import CtcSystem, judge_candidates
from kaldi_ext.steps.adapt_lm.typed_files import sentences_of
from kaldi_ext.steps.adapt_nnet.adaptation import AdaptedNetwork
from kaldi_ext.steps.adapt_nnet.outcome import AdaptationOutcome
from kaldi_ext.steps.adapt_nnet.sources import (
    check_text,
    labeller_for,
    left_out_lines,
    read_keep_data,
    read_recordings,
)
from kaldi_ext.steps.adapt_nnet.summary import amounts_line
from kaldi_ext.steps.train_nnet.graph import lexicon_for
from kaldi_ext.steps.train_nnet.text import LmText
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.examples import total_seconds
from kaldi_ext.training.chain.held_out import hold_out, without_copies
from kaldi_ext.training.chain.sources import Sources
from kaldi_ext.training.chain.supervision import SupervisionBuilder

log = logging.getLogger("kaldi_ext")
_ALIGNING_FLOOR = 1e-3  # of the weights, so that a true transcript fits speech that is misheard
_WITH_GIVEN_TEXT = "The original had --text and --words too, as adapt-lm would give them to it."
_SPELLS_TEXT = "Its n-grams spell parts of the text and the transcripts that it was given."


def _check_options(name: Path, options: AdaptNnetOptions) -> None:
    if options.self_adapt:
        raise KaldiExtError(
            f"--self-adapt true needs a Vosk or chain model: give {name} transcripts, or --teacher"
        )
    if options.tuned_blocks is not None and options.layers != "auto":
        raise KaldiExtError("--tuned-blocks takes the place of --layers: give one of them")
    if options.add_words:
        log.warning("--add-words has no effect: a CTC model always gets the transcripts' words")
    warn_of_idle(options, ChainInputOptions, name)


def _open(
    name: Path, directory: EncoderDir | None, scratch: Path, language: str
) -> tuple[CtcModel, CtcWords]:
    if directory:
        return read_ctc_model(directory), CtcWords.read(directory)
    model = import_ctc_model(str(name), language, scratch)
    return model, CtcWords.of_speller(model.lexicon.letters)


def _recordings(items: list[Item]) -> list[Recording]:
    return [item for item in items if isinstance(item, Recording)]


def _builder(
    model: CtcModel, phones: CtcPhones, speech: list[Recording], normaliser: Normaliser
) -> SupervisionBuilder:
    aligning = replace(model.with_floor(_ALIGNING_FLOOR), acoustic_scale=1.0).acoustic_model()
    lexicon = lexicon_for(phones, speech, normaliser)
    return SupervisionBuilder(aligning, lexicon, normaliser.language, normaliser.orthography)


def _write(model: CtcModel, graph: CtcGraph, folder: Path) -> None:
    """Write the model into the folder that has its graph."""
    Tally(left_out=graph.left_out).warn()
    model.at_scale(graph.acoustic_scale).write(folder, "adapt-nnet")
    write_lang(folder / LANG_DIR, folder / GRAPH_DIR, model.biphones.transitions)


def adapt_ctc_model(
    name: Path,
    directory: EncoderDir | None,
    sources: Sources,
    space: Workspace,
    options: AdaptNnetOptions,
) -> AdaptationOutcome:
    """Write the kept model into `space.out`. directory: None for a model from `transformers`."""
    _check_options(name, options)
    model, words = _open(name, directory, space.scratch, options.language)
    check_tuned_blocks(model, options)
    lexicon = model.lexicon
    given = read_ctc_text(lexicon, options)
    typed = [x.text for x in sources.new.entries() if isinstance(x, Entry) and x.text]
    normaliser = text_normaliser(lexicon, [*given.text, *typed], options.language)
    check_letters(lexicon, map(normaliser.words, typed), sources.new.name)
    labeller = labeller_for(sources, normaliser, space.scratch, options)
    inputs = [*(directory.sources if directory else []), *sources.files()]
    space.resume(options, inputs, {str(name): model.digest()})

    # Read the speech, label what has no text, check the text, and hold a part out.
    dev = read_dev(sources.dev, normaliser, space.scratch / "dev")
    check_letters(lexicon, (normaliser.words(x.text) for x in dev.recordings), options.dev_data)
    old = read_keep_data(sources, None, space, options)
    items = unlabelled = read_recordings(sources, space)
    if labeller:
        items = space.step("labelling what has no text", lambda: labeller.label(unlabelled, space))
        labels = (normaliser.words(x.text) for x in _recordings(items) if x.teacher)
        check_letters(lexicon, labels, f"--teacher {options.teacher}")
    recordings = _recordings(items)
    counts = candidate_blocks(model, total_seconds(recordings), options)
    phones = CtcPhones(lexicon, (normaliser.words(x.text) for x in recordings), model.biphones)
    model = replace(model.in_contexts(phones.biphones), also_cached=model.depth - counts[-1])
    builder = _builder(model, phones, [*recordings, *dev.recordings], normaliser)
    checked = space.step(
        "checking the text", lambda: check_text(builder, items, sources.new.name, space)
    )
    speech = without_copies(checked.items(), dev)
    needs_tests = options.verdict or len(counts) > 1
    if needs_tests and not speech.dev:
        speech = hold_out(speech)
    old = old.apart_from(speech)
    left_out = [*speech.left_out, *speech.dev_left_out, *old.left_out]
    for line in left_out_lines(left_out, words_were_added=True):
        log.warning("%s", line)
    log.info("%s", amounts_line(speech))

    # Train, and judge in graphs that lack the sentences that are scored.
    training = checked.examples_of(speech.training)
    candidates = train_candidates(model, phones, training, old.clips, counts, options, space.kept)
    graphs = CtcGraphWriter(model, words, given.names, normaliser.language, space.scratch / "start")
    own_text = LmText(list(sentences_of(given.text, normaliser)))
    text = own_text.with_transcripts(speech.training, normaliser)
    best, verdict = candidates[0], None
    if needs_tests:
        scored = LmText([]).with_transcripts(speech.tests, normaliser)
        trial_text = text.without_repeats_of(scored)
        graph = graphs.write(space.scratch / "trial", trial_text, options.prevent_forgetting)
        systems = [CtcSystem(candidate, graph) for candidate in candidates]
        original = CtcSystem(model, graphs.start)
        if given:
            without_scored = own_text.without_repeats_of(scored)
            original = CtcSystem(model, graphs.write(space.scratch / "given", without_scored))
        best, judged = judge_candidates(original, systems, builder, speech, old.held_out)
        if given:
            judged = judged._replace(caveats=[_WITH_GIVEN_TEXT, *judged.caveats])
        verdict = judged if options.verdict else None

    # Write the model that is kept.
    if verdict is None or verdict.decision.is_kept:
        all_text = text.with_transcripts(speech.held_out, normaliser)
        _write(best, graphs.write(space.out, all_text, options.prevent_forgetting), space.out)
        mark_as_changed(space.out, f"{readme_note(verdict)}\n{_SPELLS_TEXT}")
    elif directory and not given:
        directory.copy_to(space.out)
    else:
        _write(model, graphs.write(space.out, own_text), space.out)
    adapted = AdaptedNetwork("upper" if best.top.blocks else "output", {}, {}, len(counts) > 1)
    return AdaptationOutcome(adapted, speech, left_out, verdict, items)
