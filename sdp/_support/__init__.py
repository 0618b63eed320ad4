"""What knows no model: errors, display, progress, DataFrames, files, threads and memory."""
