"""From a config and an ensemble to a result."""
