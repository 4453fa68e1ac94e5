"""The public recordings, by name, and their simulated stand-ins."""

from pcglib.datasets.corpus import HOW_TO_GET_DATA, Case, Corpus, records

__all__ = ["HOW_TO_GET_DATA", "Case", "Corpus", "records"]
