"""Train a model for a new language, from the hidden layers of a donor."""

import logging
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from kaldi_ext.errors import KaldiExtError, needing_nnet
from kaldi_ext.steps.stage import stage

with needing_nnet("train-nnet"):
    from kaldi_ext.steps.train_nnet.self_training import learn_from_labels
    from kaldi_ext.steps.train_nnet.training import LanguageTrainer, TrainedModel, check_speech
    from kaldi_ext.steps.train_nnet.vosk_donor import VoskDonor
    from kaldi_ext.training.chain.output import deliver_model, open_model_workspace

from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.directories.chain.privacy import NOTES_DIR, remove_paths
from kaldi_ext.directories.kinds import is_hub_model
from kaldi_ext.evaluation.speech import read_dev
from kaldi_ext.options.chain import ChainInputOptions
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.recognition.opening import warn_of_idle
from kaldi_ext.report import new_model as report
from kaldi_ext.report.adaptation import write_figures, write_training_report
from kaldi_ext.report.evaluation import evaluation_sections
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.train_nnet.flat_start import FlatStart, phone_inventory_of
from kaldi_ext.steps.train_nnet.grapheme_lexicon import orthography_of, read_grapheme_lexicon
from kaldi_ext.steps.train_nnet.new_model import Donor
from kaldi_ext.steps.train_nnet.slips import MismatchedTextError, refuse_slipped_text
from kaldi_ext.steps.train_nnet.spelling_summary import log_spelling
from kaldi_ext.steps.train_nnet.text import pronounceable, read_further_text
from kaldi_ext.steps.train_nnet.transcribed import LONGEST_SECONDS, divide_speech, transcripts_of
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.held_out import training_amount
from kaldi_ext.training.chain.sources import Sources, find_sources
from kaldi_ext.training.labelling.labeller import open_labeller

log = logging.getLogger("kaldi_ext")


@dataclass(frozen=True)
class NnetTraining:
    """The result of `train_nnet`. Rates are in percent on held-out speech, and need a verdict.

    unknown_rate: that of the spoken words which are in none of the model's text.
    has_pieces: whether our own commands spell new words in pieces. `wer` and `cer` are theirs.
    acoustic_scale, vosk_wer: those of the graph that stock Vosk loads. An encoder model has one
    graph, and no `vosk_wer`.
    """

    acoustic_scale: float = 1.0
    wer: float | None = None
    cer: float | None = None
    unknown_rate: float | None = None
    has_pieces: bool = False
    vosk_wer: float | None = None


@stage
def train_nnet(
    donor_model_dir: str | Path,
    data: str | Path,
    new_model_dir: str | Path,
    options: TrainNnetOptions | None = None,
) -> NnetTraining:
    """Write a model that recognises the language of `data`.

    A Vosk or chain donor gives a Vosk folder. Whisper or wav2vec2 gives an encoder model.
    """
    options = options or TrainNnetOptions()
    donor = Path(donor_model_dir)
    target = Path(new_model_dir)
    if options.word_pieces and options.lexicon:
        raise KaldiExtError(
            "--word-pieces are said as they are spelled: give --letters, not --lexicon"
        )
    sources = find_sources(Path(data), options, needs_text=False)  # the rest is labelled later
    if not any(source.has_text for source in sources.new.sources):
        raise KaldiExtError(sources.new.sources[0].without_text)

    with open_model_workspace(donor, target, options.export, options.cmd) as space:
        try:
            result = _train(donor, sources, space, options)
        except MismatchedTextError:
            space.abandon()
            raise
    deliver_model(target, options.export)
    return result


def _open_donor(name: Path, scratch: Path, options: TrainNnetOptions) -> Donor:
    if not is_hub_model(name):
        for option in filter(options.is_set, ("layer", "tuned_blocks")):
            log.warning("--%s has no effect: %s is no encoder", option.replace("_", "-"), name)
        return VoskDonor.open(name, scratch, options)
    from kaldi_ext.steps.train_nnet.encoder_donor import EncoderDonor  # slow to load

    warn_of_idle(options, ChainInputOptions, name)
    return EncoderDonor.open(str(name), scratch, options)


def _train(
    donor_name: Path, sources: Sources, space: Workspace, options: TrainNnetOptions
) -> NnetTraining:
    """Fill `space.out`. The models are let go on return, so that Windows can remove their files."""
    source = sources.new
    transcripts = transcripts_of(source)
    normaliser = Normaliser((), options.language, orthography_of(transcripts, options))
    spoken = {word for text in transcripts for word in normaliser.words(text)}
    lexicon = read_grapheme_lexicon(options, normaliser, spoken)
    further_text = read_further_text(options, normaliser)
    donor = _open_donor(donor_name, space.scratch, options)
    teacher = open_labeller(options.teacher, source, options.language, space.scratch, options.nj)
    space.resume(options, [*donor.sources, *sources.files()], donor.digests)

    dev = read_dev(sources.dev, normaliser, space.kept / "dev")
    refuse_slipped_text(options.dev_data, dev.recordings)
    speech = space.step(
        f"reading {source.name}",
        lambda: divide_speech(source, dev, options.verdict, space.kept / "audio"),
    )
    if teacher:
        short = [x for x in speech.training if x.clip.seconds <= LONGEST_SECONDS and not x.teacher]
        space.step("trying the teacher", lambda: teacher.check_letters(short, normaliser, space))
    phones = phone_inventory_of(speech.training, normaliser, lexicon, source.name)
    log_spelling(phones, transcripts, normaliser)
    text = pronounceable(further_text.with_transcripts(speech.training, normaliser), phones)
    trainer = LanguageTrainer(lexicon, text, speech.tests, options, space)

    start = FlatStart(donor, phones, normaliser, options.seed)
    if is_hub_model(donor_name):
        from kaldi_ext.steps.train_nnet.layer_choice import with_chosen_layers

        start = with_chosen_layers(start, speech.training, options, space)
    rows = space.step(
        "training an output layer from a flat start",
        lambda: start.train(speech.training, source.name, speech.dev),
    )
    first_model = start.model(rows)
    builder = first_model.supervision_builder(speech.training, normaliser)
    checked = space.step(
        "checking the transcripts with that model",
        lambda: check_speech(builder, speech.training, source.name, space.kept / "examples"),
    )
    left_out = [*speech.left_out, *speech.dev_left_out, *checked.left_out]
    Tally(left_out=left_out).warn()
    trained = trainer.train(first_model, builder, checked.examples, "transcripts")

    remarks = []
    if speech.untranscribed:
        taught = learn_from_labels(trainer, trained, speech, normaliser, teacher)
        Tally(left_out=taught.left_out).warn()
        trained = taught.best
        text = taught.text
        left_out += taught.left_out
        remarks = taught.remarks

    all_text = text.with_transcripts(speech.held_out, normaliser).only(phones.pronunciations)
    trainer.write(trained, all_text, space.out)
    result = _result(trained)
    title = f"A model of {sources.paths[0].name}"
    _write_reports(space, title, trained, result, left_out, remarks)
    return result


def _write_reports(
    space: Workspace,
    title: str,
    trained: TrainedModel,
    result: NnetTraining,
    left_out: list[LeftOut],
    remarks: list[str],
) -> None:
    """Write the model's README and public figures, and the full report beside it."""
    figures, notes = _figures(trained), _notes_on_pieces(trained)
    trained.model.write_readme(space.out, report.readme_lines(figures[:2], notes))
    remove_paths(space.out)
    write_figures(space.out / NOTES_DIR, [*figures, *notes], asdict(result), left_out)
    summary = [*figures, *notes, *remarks]
    sections = evaluation_sections(trained.evaluation, 0) if trained.evaluation else ()
    write_training_report(space.report, title, summary, asdict(result), sections, left_out)
    for line in summary[1:]:
        log.info("%s", line)


def _result(trained: TrainedModel) -> NnetTraining:
    has_pieces = trained.decoding.vocabulary == report.PIECES
    result = NnetTraining(trained.of_first_graph.acoustic_scale, has_pieces=has_pieces)
    if trained.evaluation is None:
        return result
    verdict = trained.evaluation.models[0].verdict
    rates = {model.name: model.verdict.total.rate for model in trained.evaluation.models}
    return replace(
        result,
        wer=verdict.total.rate,
        cer=verdict.scorecard.character_errors.rate,
        unknown_rate=trained.evaluation.models[0].oov_rate,
        vosk_wer=rates[trained.of_first_graph.vocabulary] if trained.model.is_for_vosk else None,
    )


def _figures(trained: TrainedModel) -> list[str]:
    lines = [training_amount([item.utterance for item in trained.speech])]
    if trained.evaluation:
        scale = trained.decoding.acoustic_scale
        lines += report.verdict_lines(
            trained.evaluation, scale, trained.decoding != trained.of_first_graph
        )
    return lines


def _notes_on_pieces(trained: TrainedModel) -> list[str]:
    if trained.model.is_for_vosk and trained.of_first_graph.vocabulary == report.PIECES:
        return [report.PIECES_NOTE]
    return [report.SECOND_GRAPH_NOTE] if trained.decoding != trained.of_first_graph else []
