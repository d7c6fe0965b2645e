"""`arraynav layout`: where accelerometers should stand."""
