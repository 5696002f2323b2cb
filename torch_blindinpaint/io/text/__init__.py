"""Text files as people save them: tables of numbers, and lists of pixels."""
