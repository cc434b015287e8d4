"""Folders of results, the store of finished steps, and the files in them."""
