"""The general reader of tables: formats, headers, numbers, times and units."""
