"""The `rampmeter` command, for use from a checkout."""

from experiments.cli.app import main

if __name__ == "__main__":
    main()
