"""The report, its figures and the exported files. Nothing here is public but the files."""
