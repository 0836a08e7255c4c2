"""`python -m linetwin`."""

from linetwin.cli import main

main()
