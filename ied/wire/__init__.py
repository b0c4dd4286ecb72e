"""What travels over MQTT: topics, blocks, messages and waveforms."""
