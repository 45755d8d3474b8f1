"""The entry point of `accelerate launch -m scoreperf.train RECIPE ...`."""

if __name__ == "__main__":
    from scoreperf._cli import run
    from scoreperf._cli._train import train

    run(train, "scoreperf train")
