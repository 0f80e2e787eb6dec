"""`python -m cme_rs` is the `cme` command."""

import sys

from cme_rs._cli import main

sys.exit(main())
