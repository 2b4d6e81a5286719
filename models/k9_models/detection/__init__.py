"""Find the beats of a whole ECG record: our own method, and those of two papers."""
