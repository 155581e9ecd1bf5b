"""Many analyses: their folders, reruns and summary. Writes results and never prints."""
