import sys

from parser.cli import main

sys.exit(main(["evaluate", *sys.argv[1:]]))
