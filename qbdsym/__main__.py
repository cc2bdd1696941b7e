"""`python -m qbdsym`."""

from qbdsym.cli import main

raise SystemExit(main())
