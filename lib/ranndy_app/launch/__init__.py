"""Snakemake: its config, its start and its jobs. No science lives here."""
