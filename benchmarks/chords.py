"""Whether chord coupling comes closer to real chords than the sum of their notes does.

    python benchmarks/chords.py TRICHORDS

Five runs each leave a fifth of the chords out. The last model of each is scored on those.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from scoreperf._model_file import read_card
from scoreperf.training._launch import train_recipe

N_FOLDS = 5


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trichords")
    args = parser.parse_args()
    folds = []
    for fold in range(N_FOLDS):
        with tempfile.TemporaryDirectory() as out:
            settings = {"recordings": [args.trichords], "fold": fold, "n_folds": N_FOLDS}
            folds.append(read_card(train_recipe("stn-chords", Path(out), settings)).scores)
    for measure in ("mel_db", "spectral"):
        summed, coupled = (
            np.array([f[f"{kind} {measure}"] for f in folds]) for kind in ("sum", "coupled")
        )
        print(
            f"{measure}: sum {summed.mean():.2f}, coupled {coupled.mean():.2f}; "
            f"closer in {(coupled < summed).sum()} of {N_FOLDS} folds"
        )


if __name__ == "__main__":
    main()
