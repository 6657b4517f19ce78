"""Teach a Vosk or chain model new words and the user's own text."""

import logging
from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.corpora.tally import Tally
from kaldi_ext.directories.chain.copying import REPORT_DIR, mark_as_changed
from kaldi_ext.directories.opening import open_chain_dir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options.adapt_lm import AdaptLmOptions
from kaldi_ext.runner.workspace import new_directory
from kaldi_ext.steps.graph.lesson import check_options, read_lesson
from kaldi_ext.steps.graph.listing import PRONUNCIATIONS, export, sound_alikes, write_choices
from kaldi_ext.steps.graph.output import copy_without_graph, write_graph
from kaldi_ext.steps.graph.source import check_editable, read_graph_source
from kaldi_ext.steps.graph.teaching import teach

log = logging.getLogger("kaldi_ext")
_SHOWN = 10  # new words in the log


@dataclass(frozen=True)
class LmAdaptation:
    """pronunciations: each word's new ones, as sound-alikes.  left_out: the reason for each.

    text_weight: the share of the text in the language model, or None without text.
    """

    pronunciations: dict[str, list[str]]
    left_out: dict[str, str]
    text_weight: float | None


def adapt_lm(
    model_dir: str | Path, new_model_dir: str | Path, options: AdaptLmOptions | None = None
) -> LmAdaptation:
    """Write a copy of a Vosk folder or zip, or of a Kaldi chain directory, with a new graph."""
    options = options or AdaptLmOptions()
    target = Path(new_model_dir)
    check_options(options)
    with new_directory(target, made_from=Path(model_dir)) as space:
        directory = open_chain_dir(Path(model_dir), space.scratch, options)
        check_editable(directory, options)
        lesson = read_lesson(directory, options, space.scratch / "audio")
        log.info("reading the graph of %s", model_dir)
        source = read_graph_source(directory, with_ngrams=not options.only_text)
        taught = teach(directory, source, lesson, options)
        left_out = Tally(left_out=taught.new.left_out)
        if lesson.names and not (taught.new.phrases or lesson.text or lesson.removed):
            raise KaldiExtError("; ".join([f"{options.words}: no word is left", *left_out.lines()]))

        is_static = options.static or not directory.is_vosk or directory.needed_graph().is_static
        folder = copy_without_graph(directory, space.out)
        ngrams = write_graph(folder, taught.hcl, taught.ngrams, source.hmms.units, is_static)
        mark_as_changed(space.out, "kaldi-ext adapt-lm has changed the words and their n-grams.")
        respelt = sound_alikes(taught)
        write_choices(space.out / REPORT_DIR, taught.new, respelt)
        if options.export:
            export(space.out / REPORT_DIR, taught, ngrams, source.positions)

    for line in left_out.lines():
        log.warning("%s", line)
    for word, texts in list(respelt.items())[:_SHOWN]:
        log.info("%s = %s", word, ", ".join(texts[:3]))
    if respelt:
        listing = target / REPORT_DIR / PRONUNCIATIONS
        log.info("%d words have new pronunciations; all are in %s", len(respelt), listing)
    if taught.text_weight and not options.only_text:
        log.info("the text has the weight %.2f", taught.text_weight)
    log.info("wrote %s: %d words, %d n-grams", target, len(ngrams.words) - 1, ngrams.num_ngrams)
    reasons = {item.name: item.reason for item in left_out.left_out}
    return LmAdaptation(respelt, reasons, taught.text_weight)
