"""One of many workers on a Kafka topic. Quix Streams deals out the partitions and moves their state."""
