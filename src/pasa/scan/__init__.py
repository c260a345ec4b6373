"""Model-free detection over a corpus, on all cores or on a Ray cluster, resumable after a kill."""
