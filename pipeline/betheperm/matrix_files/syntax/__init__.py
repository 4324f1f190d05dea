"""What a line or a cell of text is: entries, a label, harmless prose, or a sign of omission."""
