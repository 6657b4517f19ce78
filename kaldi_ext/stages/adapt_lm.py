"""Teach a Vosk, chain, encoder or CTC model new words and the user's own text."""

import logging
from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.errors import needing_nnet, needing_vosk
from kaldi_ext.steps.stage import stage

with needing_vosk("adapt-lm"):
    from kaldi_ext.steps.adapt_lm.adaptation_data import check_options, read_adaptation_data
    from kaldi_ext.steps.adapt_lm.adapted_graph import adapt_graph, adapt_piece_graph
    from kaldi_ext.steps.adapt_lm.listing import (
        PRONUNCIATIONS,
        export,
        other_spellings,
        sound_alikes,
        write_choices,
        write_left_out,
    )

from kaldi_ext.corpora.tally import Tally
from kaldi_ext.directories.chain.privacy import NOTES_DIR, remove_paths, report_dir
from kaldi_ext.directories.kaldi.chain_dir import KaldiChainDir
from kaldi_ext.directories.kaldi.encoder_dir import EncoderDir
from kaldi_ext.directories.kinds import find_model, is_hub_model
from kaldi_ext.directories.opening import open_recogniser_dir
from kaldi_ext.options.adapt_lm import AdaptLmOptions
from kaldi_ext.runner.workspace import Workspace, new_directory
from kaldi_ext.steps.adapt_lm.output import write_model
from kaldi_ext.steps.adapt_lm.source import check_editable, read_graph_source

log = logging.getLogger("kaldi_ext")
_SHOWN = 10  # new words in the log
_SHOWN_WAYS = 3


@dataclass(frozen=True)
class LmAdaptation:
    """The result of `adapt_lm`.

    pronunciations: each word's new ones, as sound-alikes.  left_out: the reason for each.
    text_weight: the share of the text in the language model, or None without text.
    """

    pronunciations: dict[str, list[str]]
    left_out: dict[str, str]
    text_weight: float | None


@stage
def adapt_lm(
    model_dir: str | Path, new_model_dir: str | Path, options: AdaptLmOptions | None = None
) -> LmAdaptation:
    """Write a copy of a Vosk, chain or encoder model, or of its zip, with a new graph.

    A CTC model of the wav2vec2 family, by its folder or its name on the hub, gives an encoder
    model.
    """
    options = options or AdaptLmOptions()
    target = Path(new_model_dir)
    check_options(options)
    model = Path(model_dir)
    is_ctc = is_hub_model(model)
    root = model if is_ctc else find_model(model).root
    with new_directory(target, root, report=report_dir(target)) as space:
        if is_ctc:
            with needing_nnet("a CTC model"):
                from kaldi_ext.steps.adapt_ctc.speller_model import write_speller_model
            model, options = write_speller_model(str(model), space.scratch, options)
        result = _adapt(model, space, options)

    for word, texts in list(result.pronunciations.items())[:_SHOWN]:
        log.info("%s = %s", word, ", ".join([*dict.fromkeys(texts)][:_SHOWN_WAYS]))
    if count := len(result.pronunciations):
        listing = target / NOTES_DIR / PRONUNCIATIONS
        log.info("%d words have new pronunciations; all are in %s", count, listing)
    if result.text_weight and not options.only_text:
        log.info("the text has the weight %.3g", result.text_weight)
    if options.text:
        log.info("parts of the text can be read from the new model's n-grams")
    log.info("wrote %s", target)
    return result


def _adapt(model: Path, space: Workspace, options: AdaptLmOptions) -> LmAdaptation:
    """Fill `space.out`. The model is let go on return, so that Windows can remove its files."""
    directory = open_recogniser_dir(model, space.scratch, options)
    check_editable(directory, options)
    directory.warn_of_stray_files()
    data = read_adaptation_data(directory, options, space.scratch / "audio")

    log.info("reading the graph")
    source = read_graph_source(directory, with_ngrams=not options.only_text)
    adapted = adapt_graph(directory, source, data, options)
    Tally(left_out=adapted.new.left_out).warn()

    if data or options.static or directory.rescorers or not directory.is_vosk:
        states = source.hmms.states
        write_model(directory, space.out, adapted.hcl, adapted.ngrams, states, options.static)
        adapt_piece_graph(directory, space.out, data, options)
    else:
        directory.copy_to(space.out)
    remove_paths(space.out, from_options=not isinstance(directory, KaldiChainDir))
    if isinstance(directory, EncoderDir) and directory.is_ctc:
        respelt = other_spellings(adapted.new, source.positions)
    else:
        respelt = sound_alikes(adapted)
    write_choices(space.out / NOTES_DIR, adapted.new, respelt)
    quotes_text = data.text or data.speech
    write_left_out(space.report if quotes_text else space.out / NOTES_DIR, adapted.new)
    if options.export:
        export(space.out / NOTES_DIR, adapted, source.positions)
    reasons = {item.name: item.reason for item in adapted.new.left_out}
    return LmAdaptation(respelt, reasons, adapted.text_weight)
