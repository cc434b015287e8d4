"""Settings, folders and start-up of the workflow. No science lives here."""
