"""The wiring of a Raspberry Pi Pico or Pico 2, and the loop that keeps the watchdog fed."""

import gc
import os
import struct
import sys

from k9_firmware.frames import BAUD, ECG_HZ
from k9_firmware.harness import Harness
from k9_firmware.mpu6050 import Mpu6050
from k9_firmware.port import const
from k9_firmware.sampler import Sampler

if sys.implementation.name != "micropython":
    from typing import Any

UART_TX = const(0)
UART_RX = const(1)
IMU_SDA = const(4)
IMU_SCL = const(5)
LEAD_OFF_PLUS = const(14)
LEAD_OFF_MINUS = const(15)
ECG_IN = const(26)
BATTERY_IN = const(27)
_WATCHDOG_MS = const(4000)


def start(machine: "Any", sample: int = 0) -> "tuple[Harness, Any]":
    """Set up the hardware and start sampling. Keep the timer: a collected timer stops."""
    pin = machine.Pin
    sampler = Sampler(
        machine.ADC(pin(ECG_IN)),
        machine.ADC(pin(BATTERY_IN)),
        # Pulled up, so that an amplifier that has come unplugged reads as a lead off.
        pin(LEAD_OFF_PLUS, pin.IN, pin.PULL_UP),
        pin(LEAD_OFF_MINUS, pin.IN, pin.PULL_UP),
        sample,
    )
    harness = Harness(
        sampler,
        Mpu6050(machine.I2C(0, sda=pin(IMU_SDA), scl=pin(IMU_SCL), freq=400_000, timeout=10_000)),
        machine.UART(0, BAUD, tx=pin(UART_TX), rx=pin(UART_RX), txbuf=8192, timeout=0),
        pin("LED", pin.OUT),
        boot=struct.unpack("<I", os.urandom(4))[0] >> 2,
    )
    timer = machine.Timer(
        freq=ECG_HZ, mode=machine.Timer.PERIODIC, callback=sampler.tick, hard=True
    )
    return harness, timer


def run(machine: "Any") -> None:
    gc.collect()
    harness, timer = start(machine)
    watchdog = machine.WDT(timeout=_WATCHDOG_MS)
    try:
        while True:
            # Fed only when samples arrive, so a timer that has died also resets the board.
            if harness.poll():
                watchdog.feed()
            else:
                machine.idle()
    finally:
        timer.deinit()
