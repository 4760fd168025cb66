"""`python -m jaxsv` is the command `jaxsv`."""

import sys

from jaxsv.command.main import main

if __name__ == "__main__":
    sys.exit(main())
