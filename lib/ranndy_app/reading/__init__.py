"""Files, tables and clocks."""
