"""What streamvol says over MQTT: topics and payloads, the embedded broker, and the subscriber."""
