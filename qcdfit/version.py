"""The package's version, apart from the rest so that reading it imports nothing."""

VERSION = "1.0.0"
