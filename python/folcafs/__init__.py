"""Reads genomes from a folcafs store or pack, with no mount.

    genomes = folcafs.Collection("lab.folcapack")
    genomes.fasta("hg38.fa").fetch("chr20", 1_000_000, 1_001_000)

The module only reads, and the `folcafs` command writes. Its objects may be shared by threads,
inherited through `fork`, and pickled.
"""

import os

from . import _native
from ._collection import Collection
from ._fasta import Fasta
from ._file import File
from ._search import Match

__all__ = ["Collection", "Fasta", "File", "Match"]
__version__: str = _native.VERSION

os.register_at_fork(
    before=_native.before_fork,
    after_in_parent=_native.after_fork,
    after_in_child=_native.after_fork,
)
