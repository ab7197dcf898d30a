"""What streamvol says on the wire: topics, payloads and the subscriber."""
