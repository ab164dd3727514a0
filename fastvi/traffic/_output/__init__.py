"""The formats in which results are written. These modules take arrays, and give a file's content."""
