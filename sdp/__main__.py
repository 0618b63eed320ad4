"""`python -m sdp`, the same as the `sdp` command."""

from sdp.problems._cli import main

raise SystemExit(main())
