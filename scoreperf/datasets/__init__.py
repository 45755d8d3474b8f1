"""Corpora in their published layouts, and plain folders.

`open_corpus` recognises a folder and gives a `Corpus`: its credit, and an `Entry` with files and a
split for each of its rows. `to_dataset` reads those files into a Hugging Face `Dataset`.
"""

from typing import TYPE_CHECKING

from scoreperf._face import load_on_use

__all__ = ["Corpus", "Entry", "open_corpus", "to_dataset"]

if TYPE_CHECKING:
    from scoreperf.datasets._hugging_face import to_dataset
    from scoreperf.datasets._layouts import Corpus, Entry, open_corpus
else:
    __getattr__, __dir__ = load_on_use(
        __name__, {"_hugging_face": ["to_dataset"], "_layouts": ["Corpus", "Entry", "open_corpus"]}
    )
