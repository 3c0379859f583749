"""python -m seqforest_cli is the seqforest command."""

from seqforest_cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
