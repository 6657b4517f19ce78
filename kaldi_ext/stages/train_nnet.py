"""Train a Vosk model for a new language, from the hidden layers of a donor."""

import logging
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from kaldi_ext.errors import KaldiExtError, needing_nnet

with needing_nnet("train-nnet"):
    from kaldi_ext.nnet3.network import single_threaded
    from kaldi_ext.steps.language.own_labels import learn_from_own_labels
    from kaldi_ext.steps.language.training import LanguageTrainer, TrainedModel, check_speech

from kaldi_ext.corpora.sources import JointSource
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.directories.chain.copying import REPORT_DIR
from kaldi_ext.directories.kinds import find_model
from kaldi_ext.directories.opening import open_chain_dir
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.directories.vosk.new_folder import write_readme
from kaldi_ext.families.chain_model import ChainModel
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.report import new_model as report
from kaldi_ext.report.adaptation import write_training_report
from kaldi_ext.report.evaluation import findings_sections
from kaldi_ext.runner.workspace import Workspace, new_directory
from kaldi_ext.steps.evaluation.speech import read_dev
from kaldi_ext.steps.language.first_model import sound_system_of, write_first_model
from kaldi_ext.steps.language.speller import read_speller
from kaldi_ext.steps.language.text import read_further_text, sayable
from kaldi_ext.steps.language.transcribed import divide_speech, spoken_words
from kaldi_ext.steps.nnet.export import check_export, export_model
from kaldi_ext.steps.nnet.held_out import training_amount
from kaldi_ext.steps.nnet.learner import Learner
from kaldi_ext.text.normaliser import Normaliser

log = logging.getLogger("kaldi_ext")


@dataclass(frozen=True)
class NnetTraining:
    """Rates are in percent, on held-out speech. They are None without a verdict.

    unknown_rate: that of the spoken words which are in none of the model's text.
    has_pieces: whether the model spells new words in pieces.
    """

    acoustic_scale: float = 1.0
    wer: float | None = None
    cer: float | None = None
    unknown_rate: float | None = None
    has_pieces: bool = False


def train_nnet(
    donor_model_dir: str | Path,
    data: str | Path,
    new_model_dir: str | Path,
    options: TrainNnetOptions | None = None,
) -> NnetTraining:
    """Write a Vosk folder that recognises the language of `data`."""
    options = options or TrainNnetOptions()
    donor = Path(donor_model_dir)
    target = Path(new_model_dir)
    _check_arguments(donor, target, options)
    source = _find_speech(Path(data), options)

    with single_threaded(), new_directory(target, find_model(donor).root, options.cmd) as space:
        result = _train(donor, source, space, options)
    if options.export:
        export_model(target, Path(options.export))
        log.info("wrote %s, without the report", options.export)
    log.info("wrote %s; the report is %s", target, target / REPORT_DIR / "report.html")
    return result


def _train(
    donor_dir: Path, source: JointSource, space: Workspace, options: TrainNnetOptions
) -> NnetTraining:
    """Fill `space.out`. The models are let go on return, so that Windows can remove their files."""
    normaliser = Normaliser(language=options.language)
    speller = read_speller(options, normaliser, spoken_words(source, normaliser))
    further_text = read_further_text(options, normaliser)
    donor = ChainModel.load(open_chain_dir(donor_dir, space.scratch, options), with_lexicon=False)
    space.resume(options, [*donor.directory.sources, *source.files()])

    dev = read_dev(_dev_source(options), normaliser, space.kept / "dev")
    speech = space.step(
        f"reading {source.name}",
        lambda: divide_speech(source, dev, options.verdict, space.kept / "audio"),
    )
    system = sound_system_of(speech.training, normaliser, speller, source.name)
    log.info("%d sounds: %s", len(system.names), " ".join(system.names))
    text = sayable(further_text.with_transcripts(speech.training, normaliser), system)
    trainer = LanguageTrainer(donor.directory, system, speller, text, speech.tests, options, space)

    first = space.kept / "first_model"
    space.step(
        "training an output layer from a flat start",
        lambda: write_first_model(first, donor, system, speech.training, normaliser, options.seed),
    )
    learner = Learner(ChainModel.load(VoskFolder.read(first)), options.language)
    checked = space.step(
        "checking the transcripts with that model",
        lambda: check_speech(learner, speech.training, source.name, space.kept / "examples"),
    )
    left_out = [*speech.left_out, *checked.left_out]
    _warn_of(left_out)
    trained = trainer.train(learner, checked.usable, "transcripts")

    remarks = []
    if speech.untranscribed:
        taught = learn_from_own_labels(trainer, trained, speech, normaliser)
        _warn_of(taught.left_out)
        trained = taught.best
        left_out += taught.left_out
        remarks = taught.remarks

    all_text = text.with_transcripts(speech.held_out, normaliser).only(system.pronunciations)
    trainer.write(trained, all_text, space.out)
    result = _result(trained)
    summary = _summary(trained, remarks)
    write_readme(space.out, report.readme_lines(result.has_pieces, summary), donor.directory)
    sections = findings_sections(trained.findings, 0) if trained.findings else ()
    title = f"A model of {source.sources[0].path.name}"
    write_training_report(
        space.out / REPORT_DIR, title, summary, asdict(result), sections, left_out
    )
    for line in summary[1:]:
        log.info("%s", line)
    return result


def _check_arguments(donor: Path, target: Path, options: TrainNnetOptions) -> None:
    if options.export:
        check_export(Path(options.export), [donor, target])
    if options.word_pieces and options.lexicon:
        raise KaldiExtError(
            "--word-pieces are said as they are spelled: give --letters, not --lexicon"
        )
    if options.dev_data and not options.verdict:
        log.warning("--dev-data has no effect with --verdict false")


def _find_speech(data: Path, options: TrainNnetOptions) -> JointSource:
    """Recordings without text are labelled later."""
    first = SpeechSource(data, tier=options.tier, needs_text=False)
    more = [SpeechSource(Path(x), tier=options.tier, needs_text=False) for x in options.more_data]
    if not any(source.has_text for source in (first, *more)):
        raise KaldiExtError(first.without_text)
    return JointSource([first, *more])


def _dev_source(options: TrainNnetOptions) -> SpeechSource | None:
    is_wanted = options.dev_data and options.verdict
    return SpeechSource(Path(options.dev_data), tier=options.tier) if is_wanted else None


def _warn_of(left_out: list[LeftOut]) -> None:
    for line in Tally(left_out=left_out).lines():
        log.warning("%s", line)


def _result(trained: TrainedModel) -> NnetTraining:
    vocabulary, acoustic_scale = trained.decoding
    result = NnetTraining(acoustic_scale, has_pieces=vocabulary == report.PIECES)
    if trained.findings is None:
        return result
    verdict = trained.findings.models[0].verdict
    return replace(
        result,
        wer=verdict.total.rate,
        cer=verdict.scorecard.character_errors.rate,
        unknown_rate=report.unknown_share(trained.findings),
    )


def _summary(trained: TrainedModel, remarks: list[str]) -> list[str]:
    lines = [training_amount(trained.speech)]
    if trained.findings:
        lines += report.verdict_lines(trained.findings, trained.decoding.acoustic_scale)
    if trained.decoding.vocabulary == report.PIECES:
        lines.append(report.PIECES_NOTE)
    return [*lines, *remarks]
