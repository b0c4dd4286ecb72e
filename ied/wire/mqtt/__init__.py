"""The connection to the broker, with its queues and receipts."""
