"""What every layer shares: errors, labelled arrays, files, text, threads and compiling."""
