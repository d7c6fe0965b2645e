"""The configuration, and the steps from bytes to poses that the service and a replay share."""
