"""The MIMU4444 and MIMU22BT boards."""
