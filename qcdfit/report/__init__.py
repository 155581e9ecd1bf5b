"""Text, figures, tables and HTML. Reads results and never fits."""
