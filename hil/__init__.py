"""Stand-ins for hardware: replay driver, board emulators, motion simulator."""
