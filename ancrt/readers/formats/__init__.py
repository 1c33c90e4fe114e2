"""One reader for each file format. `reader.read_contents` chooses among them."""
