"""The earlier name of `scoreperf.transcription`, kept for programs that import it."""

from scoreperf.transcription import hear_traits

__all__ = ["hear_traits"]
