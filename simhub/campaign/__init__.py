"""Runs a study: designs, shards of replications, workers and the run folder."""
