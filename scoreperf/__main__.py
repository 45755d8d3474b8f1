"""`python -m scoreperf` is the `scoreperf` command."""

if __name__ == "__main__":
    from scoreperf._cli import main

    main()
