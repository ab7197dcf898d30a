"""Workers on Kafka."""
