"""Ticks to and from Kafka. Its client library is loaded only when a client is made."""
