"""`arraynav doctor`: tries a configuration against its boards and this computer."""
