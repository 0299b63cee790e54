"""`python -m qlib` is the `qlib` command."""

from qlib.cli.main import main

raise SystemExit(main())
