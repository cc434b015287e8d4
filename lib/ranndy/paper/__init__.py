"""What only the paper needs: its experiments, figures, tables and claims."""
