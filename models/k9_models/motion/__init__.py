"""What an IMU or other chest sensors tell: activity, breathing and pulse."""
