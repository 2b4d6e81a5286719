"""What the Pico runs at power-up."""

import time

import machine

from k9_firmware import board

# The watchdog cannot be stopped once it is armed. This is mpremote's time to get in first.
time.sleep(3)
board.run(machine)
