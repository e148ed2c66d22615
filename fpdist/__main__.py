"""python -m fpdist COMMAND [options]"""

import sys

from fpdist.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
