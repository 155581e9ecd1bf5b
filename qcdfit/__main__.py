"""Lets `python -m qcdfit` stand for the command."""

from qcdfit.cli.main import main

if __name__ == "__main__":
    main(prog_name="qcdfit")
