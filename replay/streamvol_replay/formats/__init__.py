"""From bytes to tables: compression, text encodings and file formats. Nothing here knows what a tick is."""
