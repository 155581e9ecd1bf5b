"""Files in, an Ensemble out."""
