"""The command line. Modules here import heavy packages inside functions, so that `--help` is quick."""
