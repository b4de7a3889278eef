"""The one reader of users' files, and a module for each format."""
