"""The processes, and the MQTT between them."""
