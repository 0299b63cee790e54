"""`python -m qlib` is the `qlib` command."""

from qlib.commands.main import main

raise SystemExit(main())
