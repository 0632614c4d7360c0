"""Text files with a row for each burst, trigger or point."""
