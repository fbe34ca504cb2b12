"""The scenario: its schema, its file, and the inputs that it names."""
