"""``python -m stzoo`` is the command line."""

from stzoo.cli import main

if __name__ == "__main__":
    main()
