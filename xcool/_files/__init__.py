"""Reading and writing files: the one place that knows about encodings, separators and atomic writes."""
