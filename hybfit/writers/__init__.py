"""One module per format. Each turns a result into bytes; `files` puts those on disk."""
