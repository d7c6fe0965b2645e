"""The unit, the udev rule and their installer."""
