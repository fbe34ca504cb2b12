"""The report of a run: its verdict, tables, figures and map."""
