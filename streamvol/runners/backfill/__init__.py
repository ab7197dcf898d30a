"""Years of files to Parquet, by symbol and date.

    files -> packing (ticks by symbol and day) -> schedule (what is out of date) -> overlaps, seams
          -> days (estimate and write)

Every task writes whole files under names that depend on its input alone, so any task may be killed, run
again or run twice.
"""
