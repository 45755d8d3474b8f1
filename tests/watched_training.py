"""Runs `scoreperf train` under `accelerate launch`, and saves what each process ends with."""

import sys

import torch

from scoreperf._cli._console import run
from scoreperf._cli._train import train
from scoreperf.training._loop import Run

plain_train = Run.train


def watched_train(self, progress):
    rank, count = self.accelerator.process_index, self.accelerator.num_processes
    backend = torch.distributed.group.WORLD._get_backend(torch.device("cpu"))
    timeout_s = backend.options._timeout.total_seconds()
    seen, draw = [], self.recipe.batch

    def batch(rng, step):
        seen.append(draw(rng, step))
        return seen[-1]

    self.recipe.batch = batch
    plain_train(self, progress)
    ending = {
        "processes": count,
        "timeout_s": timeout_s,
        "generator": self.recipe.pianist.state_dict(),
        "discriminator": self.recipe.discriminators.state_dict(),
        "piano": self.recipe.piano.model.state_dict(),
        "heard": torch.tensor(seen[0].features.notes.pitch),
    }
    torch.save(ending, self.out / f"rank{rank}.pt")


if __name__ == "__main__":
    Run.train = watched_train
    run(train, "train", sys.argv[1:])
