"""Books and pairs, whose symbols lie in many partitions. All workers report to a topic, and one reads it."""
