"""The MPU-6050 at 200 Hz through its FIFO: +-8 g and +-1000 degrees a second."""

import sys

from k9_firmware.port import const

if sys.implementation.name != "micropython":
    from typing import Any

_ADDRESS = const(0x68)
_SMPLRT_DIV = const(0x19)
_CONFIG = const(0x1A)
_GYRO_CONFIG = const(0x1B)
_ACCEL_CONFIG = const(0x1C)
_FIFO_EN = const(0x23)
_USER_CTRL = const(0x6A)
_PWR_MGMT_1 = const(0x6B)
_FIFO_COUNT = const(0x72)
_FIFO_R_W = const(0x74)
_WHO_AM_I = const(0x75)

_FRAME = const(12)
# 1024 is no multiple of 12, so a FIFO that overflows loses its alignment. One that is nearly
# full could do so during the read.
_NEARLY_FULL = const(1024 - 4 * _FRAME)

EMPTY = const(-1)
OVERFLOWED = const(-2)


class Mpu6050:
    """Every method raises OSError when the chip does not answer."""

    def __init__(self, i2c: "Any") -> None:
        self._i2c = i2c
        self._byte = bytearray(1)
        self._word = bytearray(2)

    def start(self) -> bool:
        """Wake and configure the chip. False if something else has its address."""
        self._i2c.readfrom_mem_into(_ADDRESS, _WHO_AM_I, self._byte)
        if self._byte[0] != 0x68:
            return False
        self._write(_PWR_MGMT_1, 0x01)  # awake, clocked by the X gyroscope
        self._write(_CONFIG, 0x02)  # 94 Hz low-pass, which sets the base rate to 1 kHz
        self._write(_SMPLRT_DIV, 4)
        self._write(_GYRO_CONFIG, 0x10)
        self._write(_ACCEL_CONFIG, 0x10)
        self._write(_FIFO_EN, 0x78)  # the accelerometer and three gyroscopes
        self._reset_fifo()
        return True

    def read(self, block: bytearray) -> int:
        """Fill `block` and return how many newer samples still wait, or EMPTY or OVERFLOWED."""
        self._i2c.readfrom_mem_into(_ADDRESS, _FIFO_COUNT, self._word)
        count = self._word[0] << 8 | self._word[1]
        if count > _NEARLY_FULL:
            self._reset_fifo()
            return OVERFLOWED
        if count < len(block):
            return EMPTY
        self._i2c.readfrom_mem_into(_ADDRESS, _FIFO_R_W, block)
        return (count - len(block)) // _FRAME

    def _reset_fifo(self) -> None:
        # The reset works only while the FIFO is disabled.
        self._write(_USER_CTRL, 0x00)
        self._write(_USER_CTRL, 0x04)
        self._write(_USER_CTRL, 0x40)

    def _write(self, register: int, value: int) -> None:
        self._byte[0] = value
        self._i2c.writeto_mem(_ADDRESS, register, self._byte)
