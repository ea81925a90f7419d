import sys

from parser.cli import main

sys.exit(main(["train", *sys.argv[1:]]))
